"""Proposals for the parameters that all pulsars share in one signal, shaped by a cloud of points from a search.

They act on a vector of the samplers' coordinates, in which a periodic one lies on a circle of length TURN.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.linalg.cholesky import apply
from ptadensity.core.deterministic.placement import Placed, Source
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.parts.priors.basic import TURN

SMALLEST_STEP = 0.02  # as a share of the difference between two points of the cloud
PRIOR_SHARE = 0.1  # of the independent draws, which come from the prior and so reach modes that the cloud lacks
WHOLE_STEP_SHARE = 0.7  # of the steps, which move every parameter
MOVED_SHARE = 0.4  # the chance that each parameter moves in one of the other steps
CHOICES = 6  # uniform numbers: the five that a step needs, and one to choose the proposal

Vectors = TypeVar("Vectors", Array, np.ndarray)


class RandomNumbers(NamedTuple):
    """The random numbers of one proposal."""

    choices: Float[Array, " choices"]  # uniform; the last is left for the choice of the proposal
    uniforms: Float[Array, " shared"]
    normals: Float[Array, " shared"]


class Cloud(NamedTuple):
    """A mixture of normal distributions."""

    points: Float[Array, "points shared"]
    roots: Float[Array, "points shared shared"]  # Cholesky factors of their covariances
    inverses: Float[Array, "points shared shared"]  # of those


@dataclass(frozen=True, eq=False)
class SharedParameters:
    """The sampled parameters of one signal that all pulsars share.

    Each proposal returns a trial and ln q(back) - ln q(forth).
    """

    parameters: tuple[Parameter, ...]
    periodic: Bool[np.ndarray, " shared"]
    symmetry: Float[np.ndarray, " shared"]  # a step that is its own inverse, or zeros

    @classmethod
    def of(cls, source: Source, placed: Placed) -> "SharedParameters":
        names = {slot.key: name for name, slot in source.slots.items()}
        shared = source.sampled(placed.parameters)
        steps = [TURN * source.signal.symmetry.get(names[p.key], 0) / (p.prior.period or 1) for p in shared]
        return cls(shared, np.array([p.prior.period is not None for p in shared], bool), np.array(steps))

    def pack(self, normals: Arrays) -> Array:
        return self.wrap(jnp.stack([normals[p.key] for p in self.parameters]))

    def unpack(self, x: Array) -> Arrays:
        return {p.key: x[i] for i, p in enumerate(self.parameters)}

    def wrap(self, x: Vectors) -> Vectors:
        """The coordinates, with each periodic one brought to within half a turn of zero."""
        return x - (TURN * self.periodic).astype(x.dtype) * (x / TURN).round()

    def log_prior(self, x: Array) -> Array:
        weighted = [(p, x[i]) for i, p in enumerate(self.parameters) if not self.periodic[i]]
        return self._log_plain(x) + sum(p.prior.log_weight(u) for p, u in weighted if p.prior.log_weight)

    def random_numbers(self, key: Array, count: int, dtype: np.dtype) -> RandomNumbers:
        """The random numbers of `count` proposals, drawn at once.

        A call for each number would cost more than a small array's likelihood.
        """
        size = len(self.parameters)
        first, second = jax.random.split(key)
        uniforms = jax.random.uniform(first, (count, size + CHOICES), dtype)
        return RandomNumbers(uniforms[:, size:], uniforms[:, :size], jax.random.normal(second, (count, size), dtype))

    def step(self, random: RandomNumbers, x: Array, points: Array) -> tuple[Array, Array]:
        """Propose a step along the difference of two points, and perhaps by the signal's symmetry too.

        Such differences follow ridges, and link modes.
        """
        size, whole, flip = random.choices[:3]
        symmetry = self.symmetry.astype(x.dtype)
        first, second = points[(random.choices[3:5] * len(points)).astype(int)]
        direct = self.wrap(first - second)
        turned = self.wrap(first - second + symmetry)
        mask = (whole < WHOLE_STEP_SHARE) | (random.uniforms < MOVED_SHARE)
        shorter = jnp.where(jnp.sum(direct**2) <= jnp.sum(turned**2), direct, turned)
        difference = shorter * mask
        # One step in eleven is the whole difference. The others are log-uniform, down to SMALLEST_STEP of it.
        scale = SMALLEST_STEP ** jnp.maximum(1.1 * size - 0.1, 0)
        return self.wrap(x + scale * difference + (flip < 0.5) * symmetry), jnp.zeros((), x.dtype)

    def redraw(self, random: RandomNumbers, x: Array) -> tuple[Array, Array]:
        """Propose to draw some of the parameters again from their priors."""
        chance = jnp.maximum(random.choices[0], 1 / len(x))  # that each parameter is drawn again
        trial = jnp.where(random.uniforms < chance, self._plain(random.normals), x)
        return trial, self._log_plain(x) - self._log_plain(trial)

    def independent(self, random: RandomNumbers, x: Array, cloud: Cloud) -> tuple[Array, Array]:
        """Propose a draw from the cloud, or at times from the prior.

        A draw that is over half a turn from its centre is refused.
        """
        plain = random.choices[0] < PRIOR_SHARE
        flip = random.choices[1] < 0.5
        i = (random.choices[2] * len(cloud.points)).astype(int)
        offset = apply(cloud.roots[i], random.normals)
        near = self.wrap(cloud.points[i] + offset + flip * self.symmetry.astype(x.dtype))
        trial = jnp.where(plain, self._plain(random.normals), near)
        refused = ~plain & jnp.any(self.periodic & (jnp.abs(offset) > TURN / 2))
        return trial, jnp.where(refused, -jnp.inf, self._log_mixture(x, cloud) - self._log_mixture(trial, cloud))

    def cloud(self, points: np.ndarray, dtype: np.dtype) -> Cloud:
        """A mixture with a normal at each point, whose covariance is that of its nearest neighbours about it."""
        count, size = points.shape
        scale = np.maximum(points.std(axis=0), 1e-4)
        direct, turned = (self.wrap(points[None] - points[:, None] + step) for step in (0, self.symmetry))
        lengths = [np.sum((offsets / scale) ** 2, axis=2) for offsets in (direct, turned)]
        offsets = np.where((lengths[0] <= lengths[1])[..., None], direct, turned)
        neighbours = np.argsort(np.minimum(*lengths), axis=1)[:, : 4 * size + 8]
        near = offsets[np.arange(count)[:, None], neighbours]
        covariances = near.mT @ near / near.shape[1]
        floor = 0.01 * np.diagonal(covariances, axis1=1, axis2=2) + (1e-3 * scale) ** 2
        roots = np.linalg.cholesky(covariances + floor[:, None] * np.eye(size))
        return Cloud(*(jnp.asarray(array, dtype) for array in (points, roots, np.linalg.inv(roots))))

    def _log_mixture(self, x: Array, cloud: Cloud) -> Array:
        """The log-density with which `independent` proposes x."""
        images = jnp.stack([x, x + self.symmetry.astype(x.dtype)])
        offsets = self.wrap(images[:, None] - cloud.points)
        white = jnp.einsum("nij,knj->kni", cloud.inverses, offsets, precision="highest")
        log_heights = jnp.log(jnp.diagonal(cloud.inverses, axis1=1, axis2=2)).sum(axis=1)
        each = log_heights - jnp.sum(white**2, axis=2) / 2
        near = jax.nn.logsumexp(each) + math.log((1 - PRIOR_SHARE) / each.size) - len(x) * math.log(2 * math.pi) / 2
        return jnp.logaddexp(near, math.log(PRIOR_SHARE) + self._log_plain(x))

    def _plain(self, normals: Array) -> Array:
        """A draw from the prior without its weights: normal, or uniform on a circle."""
        return jnp.where(self.periodic, TURN * (jax.scipy.special.ndtr(normals) - 0.5), normals)

    def _log_plain(self, x: Array) -> Array:
        return -jnp.sum(jnp.where(self.periodic, math.log(TURN), (x**2 + math.log(2 * math.pi)) / 2))
