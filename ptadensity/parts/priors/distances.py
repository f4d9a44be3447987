"""Priors on the pulsars' distances, in kpc. All are positive.

Each is a distribution of t, the measured quantity's distance from its value in units of its error.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Bool, Float

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.parts.priors.basic import Prior, normal_mass, truncated_quantile

KINDS = ("normal", "parallax", "dm")
FARTHEST = 100.0  # kpc
NEAREST = 1e-6  # kpc, or mas: the floor that rounding cannot cross
TAIL = 0.25  # the width of the half-normal tails of a DM-based prior, in errors
AREA = 2 + math.sqrt(2 * math.pi) * TAIL  # under that prior's shape in t
TAIL_MASS = (1 - 2 / AREA) / 2  # the probability in each of its tails
MAX_DM_ERROR = 0.4  # as a share of the distance, which puts zero six tail widths away


@dataclass(frozen=True, repr=False)
class DistancePrior:
    """The checked arguments of `distance_prior`. `joint_prior` makes a `Prior` from those of an array."""

    kind: str
    value: float
    error: float

    def __repr__(self) -> str:
        return f"Distance(kind={self.kind}, value={self.value!r}, error={self.error!r})"


Distances = Mapping[str, DistancePrior | float]


def distance_prior(kind: str, value: float, error: float) -> DistancePrior:
    """The prior on one pulsar's distance, for the `distances` of `continuous_wave`.

    Up to its normalization, the density of a distance L > 0, in kpc, is

        "normal":    exp(-t^2 / 2),                   t = (L - value) / error
        "parallax":  exp(-t^2 / 2) / L^2,             t = (1 / L - value) / error
        "dm":        exp(-8 max(|t| - 1, 0)^2),       t = (L - value) / error

    Args:
        kind: One of those three. "dm", for a distance from the dispersion measure, is flat within the error, with
            half-normal tails a quarter as wide.
        value: The distance in kpc, or the parallax in mas. The distance is at most 100 kpc.
        error: In the same unit. For "dm" it is at most 40% of the value.

    Example:
        >>> import ptadensity as pta
        >>> parallax = pta.distance_prior("parallax", 6.37, 0.09)
        >>> pta.continuous_wave(distances={"J0437-4715": parallax}).distances
        {'J0437-4715': Distance(kind=parallax, value=6.37, error=0.09)}
    """
    refuse_unknown([kind], KINDS, "kind of distance prior")
    value = finite_number(value, "a distance prior's value")
    error = finite_number(error, "a distance prior's error")
    if value <= 0 or error <= 0 or (1 / value if kind == "parallax" else value) > FARTHEST:
        raise InputError(
            f"a distance prior needs a positive value and error, in kpc (mas for a parallax) and within "
            f"{FARTHEST:g} kpc, not {value:g} and {error:g}"
        )
    if kind == "dm" and error > MAX_DM_ERROR * value * (1 + 1e-9):
        raise InputError(f"a DM-based distance needs an error of at most {MAX_DM_ERROR:.0%}, not {error / value:.0%}")
    return DistancePrior(kind, value, error)


def check_distances(distances: Distances) -> Distances:
    """A copy, once each entry is found to be a `distance_prior` or a distance in kpc."""
    if not isinstance(distances, Mapping):
        raise InputError("distances must give a distance_prior, or a fixed distance, for pulsars by name")
    for name, each in distances.items():
        label = f"the distance of {name}, unless it is a distance_prior,"
        if not isinstance(each, DistancePrior) and not 0 < finite_number(each, label) <= FARTHEST:
            raise InputError(f"the distance of {name} must be positive, in kpc and at most {FARTHEST:g}, not {each}")
    return dict(distances)


def joint_prior(priors: Sequence[DistancePrior]) -> Prior:
    """The prior of a vector of independent distances (kpc), with one for each of `priors`."""
    law = _JointDistances(
        value=np.array([p.value for p in priors]),
        error=np.array([p.error for p in priors]),
        mass=np.array([math.erfc(-(p.value / p.error) / math.sqrt(2)) / 2 for p in priors]),
        is_parallax=np.array([p.kind == "parallax" for p in priors]),
        is_dm=np.array([p.kind == "dm" for p in priors]),
    )
    return Prior(law.logpdf, law.from_normal, law.to_normal, "Distance", (0, math.inf))


@dataclass(frozen=True, kw_only=True, eq=False)
class _JointDistances:
    value: Float[np.ndarray, " pulsars"]  # kpc, or mas for a parallax
    error: Float[np.ndarray, " pulsars"]
    mass: Float[np.ndarray, " pulsars"]  # of the normal distribution above zero
    is_parallax: Bool[np.ndarray, " pulsars"]
    is_dm: Bool[np.ndarray, " pulsars"]

    def logpdf(self, x: Float[Array, " pulsars"]) -> Float[Array, " pulsars"]:
        _, error, mass = self._constants(x)
        t = self._deviation(x)
        normal = -(t**2) / 2 - jnp.log(math.sqrt(2 * math.pi) * mass)
        boxy = -((jnp.maximum(jnp.abs(t) - 1, 0) / TAIL) ** 2) / 2 - math.log(AREA)
        jacobian = jnp.where(self.is_parallax, -2 * jnp.log(jnp.maximum(x, NEAREST)), 0) - jnp.log(error)
        return jnp.where(x > 0, jnp.where(self.is_dm, boxy, normal) + jacobian, -jnp.inf)

    def from_normal(self, u: Float[Array, " pulsars"]) -> Float[Array, " pulsars"]:
        value, error, _ = self._constants(u)
        t = truncated_quantile(u, -value / error, math.inf)
        if self.is_dm.any():
            t = jnp.where(self.is_dm, _boxy_quantile(u), t)
        measured = jnp.maximum(value + error * t, NEAREST)
        return jnp.where(self.is_parallax, 1 / measured, measured)

    def to_normal(self, x: Float[Array, " pulsars"]) -> Float[Array, " pulsars"]:
        value, error, mass = self._constants(x)
        t = self._deviation(x)
        below = jnp.where(self.is_dm, _boxy_cdf(t), normal_mass(-value / error, t) / mass)
        above = jnp.where(self.is_dm, _boxy_cdf(-t), ndtr(-t) / mass)
        tail = ndtri(jnp.maximum(jnp.minimum(below, above), jnp.finfo(x.dtype).tiny))
        return jnp.where(x > 0, jnp.where(below < above, tail, -tail), jnp.nan)

    def _constants(self, like: Array) -> tuple[Array, ...]:
        """The value, the error and the mass, in the precision of `like`."""
        return tuple(jnp.asarray(x, like.dtype) for x in (self.value, self.error, self.mass))

    def _deviation(self, x: Float[Array, " pulsars"]) -> Float[Array, " pulsars"]:
        """t at the distances x."""
        value, error, _ = self._constants(x)
        measured = jnp.where(self.is_parallax, 1 / jnp.maximum(x, NEAREST), x)
        return (measured - value) / error


def _boxy_quantile(u: Array) -> Array:
    """The t of a DM-based prior that has the quantile of the standard normal u."""
    outer = jnp.maximum(ndtr(jnp.where(u < 0, u, -u)), jnp.finfo(u.dtype).tiny)
    tail = TAIL * ndtri(jnp.minimum(outer, TAIL_MASS) / (2 * TAIL_MASS)) - 1
    return jnp.where(outer < TAIL_MASS, jnp.where(u < 0, tail, -tail), AREA * (ndtr(u) - 0.5))


def _boxy_cdf(t: Array) -> Array:
    """The probability below t in a DM-based prior. It holds for t up to 1, which is all that the nearer tail needs."""
    return jnp.where(t < -1, 2 * TAIL_MASS * ndtr((t + 1) / TAIL), 0.5 + t / AREA)
