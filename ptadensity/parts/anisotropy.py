"""A background whose power P varies over the sky, with a mean of 1. For waves that travel along k,

    Gamma_ab = (1 + delta_ab) (3/2) < P(k) (F+_a F+_b + Fx_a Fx_b) >,

which is Hellings-Downs where P = 1. **Parameters are by the direction k in which the waves travel**, as in enterprise,
MAPS and defiant. Maps, and the function of `sky_orf`, are by the direction of the sources, -k.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.checks import refuse_unknown, whole_number
from ptadensity._base.errors import InputError
from ptadensity.parts.correlations import Gamma, Positions, hellings_downs
from ptadensity.parts.priors.basic import Prior, normal
from ptadensity.parts.priors.definite import uniform_where_positive
from ptadensity.parts.sphere import Directions, exact_quadrature, harmonics, pixel_centres, points_in_pixels

FINE = 64  # the nside of the sum over the sky, which then errs by under 1e-4 in Gamma
CHECKED = 16  # that of the directions in which a sum of harmonics must be positive
PARAMETERS = {"harmonics": "clm", "square_root": "blm", "pixels": "log10_pixel"}
HIGHEST = {"harmonics": 4, "square_root": 12}  # lmax. The volume of the first one's prior is measured poorly beyond.
DEFAULT_PRIORS = {"square_root": normal(0, 1), "pixels": normal(0, 0.5)}


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """P = 1 + sum_j w_j(x) f_j(k), for sampled x. The f_j are the harmonics from l = 1, or pixels."""

    basis: str
    resolution: int  # lmax, or nside
    own_prior: Prior | None  # of each x

    @property
    def parameter(self) -> str:
        return PARAMETERS[self.basis]

    @property
    def size(self) -> int:
        if self.basis == "pixels":
            return 12 * self.resolution**2
        return (self.resolution // (2 if self.basis == "square_root" else 1) + 1) ** 2 - 1

    @property
    def prior(self) -> Prior:
        return self.own_prior or _positive_power(self.resolution)

    def weights(self, x: Float[Array, " size"] | np.ndarray) -> Any:
        """w, in NumPy or in JAX as x is."""
        xp = np if isinstance(x, np.ndarray) else jnp
        if self.basis == "harmonics":
            return x
        if self.basis == "pixels":
            powers = 10 ** (x - x.max())
            return powers / powers.mean() - 1
        roots = xp.concatenate([xp.ones(1, x.dtype), x])
        products = xp.asarray(_products_of_roots(self.resolution), x.dtype)
        return xp.sum(products * roots[:, None] * roots, axis=(1, 2)) / xp.sum(roots**2)

    def shapes(self, travel: Float[np.ndarray, "points 3"]) -> Float[np.ndarray, "points weights"]:
        """f, in these directions of travel. A pixel is found by the nearest of many points inside it."""
        if self.basis != "pixels":
            return harmonics(self.resolution, travel)[:, 1:]
        from scipy.spatial import KDTree

        inside = points_in_pixels(self.resolution, FINE // self.resolution)
        pixels = KDTree(inside.reshape(-1, 3)).query(travel)[1] // inside.shape[1]
        return np.equal.outer(pixels, np.arange(self.size)) * 1.0

    def terms(self, positions: Positions) -> Float[np.ndarray, "weights pulsars pulsars"]:
        """The derivatives of Gamma by w."""
        if self.basis == "pixels":
            inside = points_in_pixels(self.resolution, FINE // self.resolution)
            return np.concatenate([_mean_response(positions, k, np.ones((len(k), 1))) for k in inside]) / len(inside)
        travel = pixel_centres(FINE)
        return _mean_response(positions, travel, self.shapes(travel))


def anisotropic_orf(
    basis: str = "harmonics", *, lmax: int | None = None, nside: int | None = None, prior: Prior | None = None
) -> Anisotropy:
    """A sampled distribution of the background's power P over the sky, for the `orf` of `common_process`.

        "harmonics":    P = sum c_lm Y_lm,                  c_00 = sqrt(4 pi);  parameters clm_<k>
        "square_root":  P ~ (sum b_LM Y_LM)^2, L <= lmax/2,  b_00 = 1;           parameters blm_<k>
        "pixels":       P ~ 10^x in each HEALPix pixel, in ring order;          parameters log10_pixel_<k>

    P has a mean of 1. The harmonics are real, and k counts them from (1, -1) by l and then m. All are functions of the
    direction in which the waves **travel**, as in enterprise. `sky_power` gives maps by the direction of the sources.

    Args:
        basis: One of those three.
        lmax: The highest l of P: by default 2. It is at most 4 for "harmonics", and even and at most 12 for the next.
        nside: For "pixels", of which there are 12 nside^2: 1, 2 or 4, and by default 1.
        prior: Of each b_LM, by default `normal(0, 1)`; or of each x, by default `normal(0, 0.5)`. The c_lm take none:
            they are uniform over the values that keep P positive.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(orf=pta.anisotropic_orf(lmax=1), frequencies=2)
        >>> list(pta.build_model(pta.simulate(0, pulsars=3, years=3).pulsars, [background], allow_suspect=True).priors)
        ['gw_clm_0', 'gw_clm_1', 'gw_clm_2', 'gw_gamma', 'gw_log10_A']
    """
    refuse_unknown([basis], PARAMETERS, "basis")
    if prior is not None and (basis == "harmonics" or not isinstance(prior, Prior) or prior.hyperpriors):
        raise InputError("prior must be one such as normal(0, 1), and serves the bases square_root and pixels only")
    if (lmax if basis == "pixels" else nside) is not None:
        raise InputError(f"the basis {basis} takes {'nside, not lmax' if basis == 'pixels' else 'lmax, not nside'}")
    if basis == "pixels":
        resolution = whole_number(1 if nside is None else nside, "nside", 1, 4)
    else:
        resolution = whole_number(2 if lmax is None else lmax, f"with the basis {basis}, lmax", 1, HIGHEST[basis])
    if basis == "pixels" and resolution == 3:
        raise InputError("nside must be 1, 2 or 4, not 3")
    if basis == "square_root" and resolution % 2:
        raise InputError(f"lmax is that of the power, twice that of its square root, so it cannot be {resolution}")
    return Anisotropy(basis, resolution, prior or DEFAULT_PRIORS.get(basis))


def sky_orf(power: Callable[[np.ndarray], np.ndarray]) -> Callable[[Positions], Gamma]:
    """The fixed correlations of a background with this power on the sky, for the `orf` of `common_process`.

    Args:
        power: From (n, 3) unit vectors **towards the sources** to n powers, which are scaled to a mean of 1. It is
            called on pixels of 0.9 degrees, so it must be smooth on that scale.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> northern = pta.sky_orf(lambda sources: 1 + sources[:, 2])
        >>> northern(np.array([[0, 0, 1.0], [0, 0, -1.0]])).round(2)  # a pulsar feels most the sources beside it
        array([[1.5 , 0.25],
               [0.25, 0.5 ]])
    """
    if not callable(power):
        raise InputError(f"power must be a function of unit vectors, not {type(power).__name__}")
    values = np.asarray(power(-pixel_centres(FINE)), float)
    if values.shape != (12 * FINE**2,) or not np.isfinite(values).all() or values.min() < 0 or not values.any():
        raise InputError("power must give one finite number for each direction: none negative, and not all zero")
    return partial(_fixed_sky, values / values.mean())


def _fixed_sky(power: Float[np.ndarray, " pixels"], positions: Positions) -> Gamma:
    return hellings_downs(positions) + _mean_response(positions, pixel_centres(FINE), power[:, None] - 1)[0]


def _mean_response(
    positions: Positions, travel: Directions, shapes: Float[np.ndarray, "points weights"]
) -> Float[np.ndarray, "weights pulsars pulsars"]:
    """(1 + delta_ab) (3/2) times the mean over the points of f (F+_a F+_b + Fx_a Fx_b). None may be at a pole."""
    first = np.cross(travel, [0, 0, 1.0])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    positions = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    # F+ + i Fx = (1 - k.p) exp(2 i angle) / 2, for the angle of p about k. That is finite for a source behind a pulsar.
    angles = np.arctan2(np.cross(travel, first) @ positions.T, first @ positions.T)
    sizes = (1 - travel @ positions.T) / 2
    responses = np.vstack([sizes * np.cos(2 * angles), sizes * np.sin(2 * angles)])
    means = np.array([(responses.T * np.tile(shape, 2)) @ responses for shape in shapes.T]) / len(travel)
    return 1.5 * (means + means.swapaxes(1, 2)) / 2 * (1 + np.eye(len(positions)))


@cache
def _products_of_roots(lmax: int) -> Float[np.ndarray, "weights roots roots"]:
    """4 pi times the integral of Y_lm Y_LM Y_L'M', from l = 1."""
    directions, angles = exact_quadrature(2 * lmax)
    of_power, of_root = harmonics(lmax, directions)[:, 1:], harmonics(lmax // 2, directions)
    return 4 * math.pi * np.einsum("p,pw,pi,pj->wij", angles, of_power, of_root, of_root)


@cache
def _positive_power(lmax: int) -> Prior:
    return uniform_where_positive(harmonics(lmax, pixel_centres(CHECKED))[:, 1:])
