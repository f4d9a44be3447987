"""A normalizing flow for a model's parameters, which can cover a peak and a plateau at once.

It is triangular. The array's parameters come first, and each pulsar's follow given those. Every parameter x is a smooth
increasing function of its own base coordinate u,

    x = a + b u + sum_k [c_k sigmoid(t_k) + w_k (r_k softplus(t_k) - l_k softplus(-t_k))],    t_k = (u - m_k) / w_k.

At each knot m_k it can change its slope, and leap over a gap between two modes. A small network finds these
coefficients from the base coordinates before it, so a knot can move. That is how a pulsar's red noise leaves its
plateau for a peak as the background goes quiet.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.pytrees import pytree, static

KNOTS = np.array([-1.2, 0.0, 1.2])  # where they start
HIDDEN = 8  # units of each parameter's network
FEATURES = 8  # of the array's parameters, which all the pulsars' networks share
COEFFICIENTS = 2 + 5 * len(KNOTS)  # a and b, and each knot's m, w, c, r and l
NARROWEST = 0.1  # of a knot. A sampler's steps would be blind to a sharper one, and stumble on it.
REACH = 8.0  # the search for a base coordinate looks this far from zero
HALVINGS = 14  # of that search, which a step of Newton's method then finishes
UNUSED = -1

Rows = Float[Array, "blocks size"]


class Networks(NamedTuple):
    """A small network for each coordinate of each block.

    Its inputs are the block's earlier coordinates, and then any features.
    """

    inner: Float[Any, "blocks size inputs hidden"]
    inner_bias: Float[Any, "blocks size hidden"]
    outer: Float[Any, "blocks size hidden coefficients"]
    outer_bias: Float[Any, "blocks size coefficients"]
    linear: Float[Any, "blocks size inputs"]  # straight from the inputs to the shift a


class FlowWeights(NamedTuple):
    shared: Networks  # of one block, which holds the array's parameters
    own: Networks  # of a block for each pulsar
    features: Float[Any, "2*shared features"]
    features_bias: Float[Any, " features"]


@pytree
class Flow:
    """A map from a vector of base coordinates to the parameters' unconstrained coordinates, in the same order."""

    shared_places: Int[np.ndarray, "1 shared"] = static()  # in that vector
    own_places: Int[np.ndarray, "pulsars own"] = static()  # UNUSED past a pulsar's last
    centre: Float[Any, " parameters"]
    scale: Float[Any, " parameters"]  # the networks work in units of this
    weights: FlowWeights

    def forward(self, base: Float[Array, " parameters"]) -> tuple[Float[Array, " parameters"], Float[Array, ""]]:
        """The parameters' coordinates, and the logarithm of the map's Jacobian."""
        shared, own = _rows_of(base, self.shared_places), _rows_of(base, self.own_places)
        of_shared = _curve(_coefficients(self.weights.shared, shared, shared[0, :0]), shared)
        of_own = _curve(_coefficients(self.weights.own, own, self._features(shared, of_shared[0])), own)
        values, slopes = (self._joined(*parts) for parts in zip(of_shared, of_own, strict=True))
        return self.centre + self.scale * values, jnp.sum(jnp.log(self.scale * slopes))

    def inverse(self, point: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        """The base coordinates. Only the fit needs them, so they are found by a search."""
        values = (point - self.centre) / self.scale
        shared_values = _rows_of(values, self.shared_places)
        shared = _solve(self.weights.shared, shared_values, values[:0])
        own = _solve(self.weights.own, _rows_of(values, self.own_places), self._features(shared, shared_values))
        return self._joined(shared, own)

    def _features(self, base: Rows, values: Rows) -> Float[Array, " features"]:
        """What the pulsars' networks see of the common parameters, and of their base coordinates."""
        return jnp.tanh(matmul(jnp.append(base, values), self.weights.features) + self.weights.features_bias)

    def _joined(self, shared: Rows, own: Rows) -> Float[Array, " parameters"]:
        places = np.concatenate([self.shared_places, self.own_places], axis=None)
        order = np.argsort(places)[np.sum(places == UNUSED) :]
        return jnp.concatenate([shared.ravel(), own.ravel()])[order]


def first_flow(
    points: Float[np.ndarray, "draws parameters"], owners: Int[np.ndarray, " parameters"], random: np.random.Generator
) -> Flow:
    """A flow that only centres and scales the points. `owners` has each parameter's pulsar, or -1 if common."""
    rows = [np.flatnonzero(owners == pulsar) for pulsar in np.unique(owners[owners >= 0])]
    own_places = np.full((len(rows), max(map(len, rows), default=0)), UNUSED)
    for places, row in zip(own_places, rows, strict=True):
        places[: len(row)] = row
    shared_places = np.flatnonzero(owners < 0)[None]
    weights = _first_weights(shared_places.size, *own_places.shape, random)
    scale = np.maximum(points.std(axis=0), np.finfo(points.dtype).eps)
    flow = Flow(
        shared_places=shared_places, own_places=own_places, centre=points.mean(axis=0), scale=scale, weights=weights
    )
    return jax.tree.map(lambda array: jnp.asarray(array, points.dtype), flow)


def _first_weights(shared: int, pulsars: int, own: int, random: np.random.Generator) -> FlowWeights:
    """The weights at which a fit starts: the hidden units differ at random, and have no effect yet."""

    def networks(blocks: int, size: int, features: int) -> Networks:
        inputs = size + features
        return Networks(
            inner=random.normal(size=(blocks, size, inputs, HIDDEN)) / np.sqrt(max(inputs, 1)),
            inner_bias=random.normal(size=(blocks, size, HIDDEN)) / 2,
            outer=np.zeros((blocks, size, HIDDEN, COEFFICIENTS)),
            outer_bias=np.zeros((blocks, size, COEFFICIENTS)),
            linear=np.zeros((blocks, size, inputs)),
        )

    features = random.normal(size=(2 * shared, FEATURES)) / np.sqrt(max(2 * shared, 1))
    return FlowWeights(networks(1, shared, 0), networks(pulsars, own, FEATURES), features, np.linspace(-1, 1, FEATURES))


def _rows_of(vector: Array, places: np.ndarray) -> Rows:
    return jnp.where(places == UNUSED, 0, vector[places])


def _coefficients(networks: Networks, base: Rows, features: Array) -> Float[Array, "blocks size coefficients"]:
    """The coefficients of each coordinate's curve, from the base coordinates before it and the features."""
    blocks, size = base.shape
    is_input: Bool[np.ndarray, "size inputs"] = np.hstack([np.tri(size, k=-1), np.ones((size, len(features)))]) > 0
    inputs = jnp.where(is_input, jnp.hstack([base, jnp.tile(features, (blocks, 1))])[:, None], 0)
    return _through(networks, inputs)


def _through(networks: Networks, inputs: Float[Array, "... inputs"]) -> Float[Array, "... coefficients"]:
    hidden = jnp.tanh(matmul(inputs[..., None, :], networks.inner)[..., 0, :] + networks.inner_bias)
    coefficients = matmul(hidden[..., None, :], networks.outer)[..., 0, :] + networks.outer_bias
    shift = jnp.sum(inputs * networks.linear, axis=-1, keepdims=True)
    return coefficients + shift * (np.arange(COEFFICIENTS) == 0)


def _curve(coefficients: Float[Array, "... coefficients"], base: Array) -> tuple[Array, Array]:
    """The curve's value x and its slope dx/du at the base coordinate u. With coefficients of zero, x is nearly u."""
    shift, log_slope = coefficients[..., 0], coefficients[..., 1]
    moves, widenings, log_leaps, log_rights, log_lefts = jnp.split(coefficients[..., 2:], 5, axis=-1)
    widths = NARROWEST + jax.nn.sigmoid(widenings)
    leaps, rights, lefts = (jnp.exp(each) / 6 for each in (log_leaps, log_rights, log_lefts))
    distances = (base[..., None] - KNOTS.astype(base.dtype) - moves) / widths
    above, ramps = jax.nn.sigmoid(distances), jax.nn.softplus(distances)
    values = leaps * (above - 0.5) + widths * (rights * ramps - lefts * (ramps - distances))
    slopes = leaps * above * (1 - above) / widths + rights * above + lefts * (1 - above)
    least = jnp.exp(log_slope) / 3
    return shift + least * base + values.sum(axis=-1), least + slopes.sum(axis=-1)


def _solve(networks: Networks, values: Rows, features: Array) -> Rows:
    """The base coordinates of all blocks, one column after another."""
    blocks, size = values.shape
    if not size:
        return values

    def column(base: Rows, of_column: tuple) -> tuple[Rows, None]:
        number, own, wanted = of_column
        coefficients = _through(own, jnp.hstack([base, jnp.tile(features, (blocks, 1))]))
        return jnp.where(np.arange(size) == number, _root(coefficients, wanted)[:, None], base), None

    by_column = jax.tree.map(lambda array: array.swapaxes(0, 1), (networks, values))
    return lax.scan(column, jnp.zeros_like(values), (jnp.arange(size), *by_column))[0]


def _root(coefficients: Array, wanted: Array) -> Array:
    """The base coordinate at which a curve has the `wanted` value, by bisection and one step of Newton's method.

    That last step carries the derivatives, as the implicit function theorem gives them.
    """
    held = lax.stop_gradient(coefficients)

    def halve(centre: Array, width: Array) -> tuple[Array, None]:
        return jnp.where(_curve(held, centre)[0] < wanted, centre + width, centre - width), None

    widths = jnp.asarray(REACH / 2 ** np.arange(1, HALVINGS + 1), wanted.dtype)
    near = lax.stop_gradient(lax.scan(halve, jnp.zeros_like(wanted), widths)[0])
    values, slopes = _curve(coefficients, near)
    return near - (values - wanted) / lax.stop_gradient(slopes)
