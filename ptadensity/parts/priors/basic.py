"""Priors on single parameters. Each acts elementwise, so one prior serves a parameter of every pulsar.

A sampler works in an unbounded coordinate u, and a prior maps it to the parameter x. Here Phi is the standard normal
distribution function. A `Prior` holds the methods of a small frozen dataclass and never a closure, so that it can be
pickled, and so that two priors with the same numbers share a compiled program.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity.parts.recipes import Recipe

MIN_NORMAL_MASS = 1e-12
TURN = math.pi  # a periodic parameter goes round once in this much of its coordinate


@dataclass(frozen=True, repr=False, eq=False)
class Prior:
    """A distribution of x, with the map from the coordinate u that samplers work in.

    Make one with `uniform`, `normal`, `custom_prior` and the like. Its functions take JAX arrays, and keep their
    precision. The density of u is `N(u; 0, 1) exp(log_weight(u)) = exp(logpdf(x)) |dx/du|`.

    Attributes:
        logpdf: `(x, **hyper)` to the normalized log-density.
        from_normal: u to x.
        to_normal: x to u.
        description: For priors.txt.
        support: The least and greatest x.
        log_weight: `(u, **hyper)` to ln(density of u / standard normal density); None where that is zero.
        quantile: `(standard normals, **hyper)` to draws of x; None where that is `from_normal`.
        hyperpriors: The priors of `hyper`, which are sampled too.
        period: The width of the support if its ends are joined, and otherwise None.
        recipe: How a built-in prior was made.

    Example:
        >>> import ptadensity as pta
        >>> prior = pta.uniform(0, 7)
        >>> prior, prior.support
        (Uniform(pmin=0.0, pmax=7.0), (0.0, 7.0))
    """

    logpdf: Callable[..., Array]
    from_normal: Callable[[Array], Array]
    to_normal: Callable[[Array], Array]
    description: str
    support: tuple[float, float]
    log_weight: Callable[..., Array] | None = None
    quantile: Callable[..., Array] | None = None
    hyperpriors: Mapping[str, "Prior"] = field(default_factory=dict)
    period: float | None = None
    recipe: Recipe | None = field(default=None, compare=False, repr=False)

    def __repr__(self) -> str:
        return self.description


def uniform(low: float, high: float) -> Prior:
    """The uniform prior.

        p(x) = 1 / (high - low),    x = low + (high - low) Phi(u)

    Args:
        low: The least x, in the parameter's unit.
        high: The greatest x.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> print(pta.uniform(-18, -11).from_normal(jnp.zeros(2)))
        [-14.5 -14.5]
    """
    low, high = check_bounds(low, high)
    flat = Uniform(low, high)
    description = f"Uniform(pmin={low!r}, pmax={high!r})"
    recipe = Recipe(uniform, {"low": low, "high": high})
    return Prior(flat.logpdf, flat.from_normal, flat.to_normal, description, (low, high), recipe=recipe)


def is_uniform(prior: Prior) -> bool:
    """Whether the prior is a built-in uniform one, on a line or on a circle."""
    return prior.recipe is not None and prior.recipe.constructor in (uniform, periodic)


@dataclass(frozen=True)
class Uniform:
    """The functions of `uniform`."""

    low: float
    high: float

    def logpdf(self, x: Array) -> Array:
        return within(x, self.low, self.high, jnp.full_like(x, -math.log(self.high - self.low)))

    def from_normal(self, u: Array) -> Array:
        return jnp.clip(self.low + (self.high - self.low) * ndtr(u), self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        return normal_quantile((x - self.low) / (self.high - self.low))


def periodic(low: float, high: float) -> Prior:
    """The uniform prior on an angle or a phase, for which `low` and `high` are the same point.

        p(x) = 1 / (high - low),    x = low + (high - low) ((u / pi + 1/2) mod 1)

    Samplers see no wall: their coordinate winds round the circle, and a weight makes its wrapped normal uniform.

    Args:
        low: Where the circle starts, in the parameter's unit.
        high: Where it ends.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> print(pta.periodic(0, 360).from_normal(jnp.array([0, jnp.pi])).round())
        [180. 180.]
    """
    flat = uniform(low, high)
    circle = _Circle(*flat.support)
    return Prior(
        logpdf=flat.logpdf,
        from_normal=circle.from_normal,
        to_normal=circle.to_normal,
        description=flat.description,
        support=flat.support,
        log_weight=_unwrapping_weight,
        quantile=flat.from_normal,
        period=circle.high - circle.low,
        recipe=Recipe(periodic, {"low": circle.low, "high": circle.high}),
    )


@dataclass(frozen=True)
class _Circle:
    low: float
    high: float

    def from_normal(self, u: Array) -> Array:
        return jnp.clip(self.low + (self.high - self.low) * jnp.mod(u / TURN + 0.5, 1), self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        inside = (x >= self.low) & (x <= self.high)
        return jnp.where(inside, TURN * ((x - self.low) / (self.high - self.low) - 0.5), jnp.nan)


def _unwrapping_weight(u: Array) -> Array:
    """ln(uniform density / wrapped normal density) on a circle of length `TURN`, from the latter's Fourier series."""
    rate = 2 * math.pi / TURN
    return -jnp.log1p(sum(2 * math.exp(-((n * rate) ** 2) / 2) * jnp.cos(n * rate * u) for n in range(1, 5)))


def log_uniform(low: float, high: float) -> Prior:
    """The prior that is uniform in ln x.

        p(x) = 1 / (x ln(high / low)),    x = low (high / low)^Phi(u)

    Args:
        low: The least x, which must be positive. It is x itself, and not its logarithm.
        high: The greatest x.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> print(f"{pta.log_uniform(1, 100).from_normal(jnp.zeros(())):.2f}")
        10.00
    """
    low, high = check_bounds(low, high)
    if low <= 0:
        raise InputError(f"a log-uniform prior needs positive bounds, not [{low:g}, {high:g}]")
    law = _LogUniform(low, high, log_width=math.log(high / low))
    description = f"LogUniform(pmin={low!r}, pmax={high!r})"
    recipe = Recipe(log_uniform, {"low": low, "high": high})
    return Prior(law.logpdf, law.from_normal, law.to_normal, description, (low, high), recipe=recipe)


@dataclass(frozen=True)
class _LogUniform:
    low: float
    high: float
    log_width: float

    def logpdf(self, x: Array) -> Array:
        return within(x, self.low, self.high, -jnp.log(x * self.log_width))

    def from_normal(self, u: Array) -> Array:
        return jnp.clip(self.low * jnp.exp(self.log_width * ndtr(u)), self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        probability = jnp.clip(jnp.log(x / self.low) / self.log_width, 0, 1)
        return normal_quantile(within(x, self.low, self.high, probability))


def normal_quantile(probability: Array) -> Array:
    """The inverse of Phi. It is finite on a prior's bounds, 0 and 1, and NaN beyond them."""
    edge = jnp.finfo(probability.dtype).eps
    return jnp.where((probability >= 0) & (probability <= 1), ndtri(jnp.clip(probability, edge, 1 - edge)), jnp.nan)


def within(x: Array, low: float, high: float, logpdf: Array) -> Array:
    """`logpdf` where x is in [low, high], and -inf elsewhere."""
    return jnp.where((x >= low) & (x <= high), logpdf, -jnp.inf)


def check_bounds(low: object, high: object, *, finite: bool = True) -> tuple[float, float]:
    """A prior's bounds as floats in increasing order. Unless they must be `finite`, they may be -inf and inf."""
    least = -math.inf if not finite and low == -math.inf else finite_number(low, "a prior's low")
    greatest = math.inf if not finite and high == math.inf else finite_number(high, "a prior's high")
    if least >= greatest:
        raise InputError(f"a prior needs bounds with low < high, not [{least:g}, {greatest:g}]")
    return least, greatest


def normal(mean: float, sigma: float) -> Prior:
    """The normal prior.

        p(x) = exp(-(x - mean)^2 / (2 sigma^2)) / (sqrt(2 pi) sigma),    x = mean + sigma u

    Args:
        mean: In the parameter's unit.
        sigma: The standard deviation, in the same unit.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> print(pta.normal(4, 0.5).from_normal(jnp.array([-1.0, 2.0])))
        [3.5 5. ]
    """
    law = _checked_normal(mean, sigma)
    description = f"Normal(mu={law.mean!r}, sigma={law.sigma!r})"
    recipe = Recipe(normal, {"mean": law.mean, "sigma": law.sigma})
    return Prior(law.logpdf, law.from_normal, law.to_normal, description, (-math.inf, math.inf), recipe=recipe)


@dataclass(frozen=True)
class _Normal:
    mean: float
    sigma: float

    def logpdf(self, x: Array) -> Array:
        return -(self.to_normal(x) ** 2) / 2 - math.log(self.sigma * math.sqrt(2 * math.pi))

    def from_normal(self, u: Array) -> Array:
        return self.mean + self.sigma * u

    def to_normal(self, x: Array) -> Array:
        return (x - self.mean) / self.sigma


def _checked_normal(mean: object, sigma: object) -> _Normal:
    if isinstance(mean, Prior) or isinstance(sigma, Prior):
        raise InputError("a normal prior takes numbers; to sample its mean or sigma, use a population prior")
    law = _Normal(finite_number(mean, "a prior's mean"), finite_number(sigma, "a prior's sigma"))
    if law.sigma <= 0:
        raise InputError(f"a prior's sigma must be positive, not {law.sigma:g}")
    return law


def truncated_normal(mean: float, sigma: float, low: float = -math.inf, high: float = math.inf) -> Prior:
    """The normal prior, cut to [low, high] and normalized there.

        p(x) = N(x; mean, sigma) / (Phi((high - mean) / sigma) - Phi((low - mean) / sigma))

    Args:
        mean: Of the normal before the cut, in the parameter's unit.
        sigma: Its standard deviation.
        low: The least x; by default there is none.
        high: The greatest x; by default there is none.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> half = pta.truncated_normal(0, 1, low=0)
        >>> print(f"{half.from_normal(jnp.zeros(())):.3f}")  # the median
        0.674
    """
    whole = _checked_normal(mean, sigma)
    mean, sigma = whole.mean, whole.sigma
    low, high = check_bounds(low, high, finite=False)
    first = (low - mean) / sigma
    last = (high - mean) / sigma
    # Mirrored into the upper tail, where erfc keeps the digits of a small mass.
    near, far = (first, last) if first + last > 0 else (-last, -first)
    mass = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    if mass < MIN_NORMAL_MASS:
        raise InputError(f"a normal prior with mean {mean:g} and sigma {sigma:g} has no mass in [{low:g}, {high:g}]")
    law = _TruncatedNormal(whole, low, high, first, last, mass)
    description = f"TruncNormal(mu={mean!r}, sigma={sigma!r}, pmin={low!r}, pmax={high!r})"
    recipe = Recipe(truncated_normal, {"mean": mean, "sigma": sigma, "low": low, "high": high})
    return Prior(law.logpdf, law.from_normal, law.to_normal, description, (low, high), recipe=recipe)


@dataclass(frozen=True)
class _TruncatedNormal:
    whole: _Normal
    low: float
    high: float
    first: float  # `low`, in standard deviations from the mean
    last: float  # `high`, likewise
    mass: float  # of `whole` between them

    def logpdf(self, x: Array) -> Array:
        return within(x, self.low, self.high, self.whole.logpdf(x) - math.log(self.mass))

    def from_normal(self, u: Array) -> Array:
        return jnp.clip(self.whole.from_normal(truncated_quantile(u, self.first, self.last)), self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        t = self.whole.to_normal(x)
        below = normal_mass(self.first, t) / self.mass
        above = normal_mass(t, self.last) / self.mass
        tail = ndtri(jnp.maximum(jnp.minimum(below, above), jnp.finfo(x.dtype).eps))
        return jnp.where((x >= self.low) & (x <= self.high), jnp.where(below < above, tail, -tail), jnp.nan)


def truncated_quantile(u: Array, low: Array | float, high: Array | float) -> Array:
    """The point of a standard normal on [low, high] that has the quantile of u, counted from the nearer tail."""
    low = jnp.asarray(low, u.dtype)
    high = jnp.asarray(high, u.dtype)
    mass = normal_mass(low, high)
    below = ndtr(low) + mass * ndtr(u)
    above = ndtr(-high) + mass * ndtr(-u)
    lower = below < above
    return jnp.where(lower, 1, -1) * ndtri(jnp.maximum(jnp.where(lower, below, above), jnp.finfo(u.dtype).tiny))


def normal_mass(low: Array | float, high: Array | float) -> Array:
    """Phi(high) - Phi(low), which keeps its digits in either tail."""
    dtype = jnp.result_type(low, high)
    low, high = jnp.broadcast_arrays(jnp.asarray(low, dtype), jnp.asarray(high, dtype))
    return jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
