"""Priors that samplers see as a uniform prior times a weight.

That needs no quantile function, and keeps the coordinates even where the data pull far into the prior's tail.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Float

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity.parts.priors.basic import Prior, Uniform, check_bounds, truncated_quantile, within
from ptadensity.parts.recipes import Recipe

LN10 = math.log(10)
CELLS = 2**14  # of the table that normalizes a user's prior and draws from it


def uniform_amplitude(low: float, high: float) -> Prior:
    """For upper limits: the prior on x = log10 A that is uniform in A.

        p(x) = ln(10) 10^x / (10^high - 10^low)

    Args:
        low: The least log10 A.
        high: The greatest log10 A.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> prior = pta.uniform_amplitude(-18, -11)
        >>> print(f"{prior.quantile(jnp.zeros(())):.3f}")  # the median, log10(1e-11 / 2)
        -11.301
    """
    low, high = check_bounds(low, high)
    law = _UniformAmplitude(high, floor=10 ** (low - high))
    recipe = Recipe(uniform_amplitude, {"low": low, "high": high})
    return _weighted(law, low, high, f"LinearExp(pmin={low!r}, pmax={high!r})", recipe)


@dataclass(frozen=True)
class _UniformAmplitude:
    high: float
    floor: float  # the least A over the greatest

    def logpdf(self, x: Array) -> Array:
        return LN10 * (x - self.high) + math.log(LN10 / (1 - self.floor))

    def quantile(self, u: Array) -> Array:
        return self.high + jnp.log10(self.floor + (1 - self.floor) * ndtr(u))


def custom_prior(logpdf: Callable[[Array], Array], low: float, high: float) -> Prior:
    """Your own prior on [low, high].

        p(x) = exp(logpdf(x)) / (the integral of exp(logpdf) from low to high)

    The posterior uses `logpdf` as it is. Its normalization and prior draws come from a table of 16,384 cells.

    Args:
        logpdf: An elementwise JAX function, finite between the bounds. It need not be normalized.
        low: The least x, in the parameter's unit.
        high: The greatest x.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> rising = pta.custom_prior(jnp.log, 0, 1)  # p(x) = 2 x
        >>> print(f"{jnp.exp(rising.logpdf(jnp.array(0.75))):.3f}")
        1.500
    """
    low, high = check_bounds(low, high)
    edges = np.linspace(low, high, CELLS + 1)
    with jax.enable_x64(), jax.ensure_compile_time_eval():
        values = np.asarray(logpdf(jnp.asarray((edges[1:] + edges[:-1]) / 2)), float)
    if values.shape != (CELLS,) or not np.isfinite(values).all():
        raise InputError(f"a custom prior's logpdf must give one finite value for each x in ({low:g}, {high:g})")
    sums = np.append(0, np.cumsum(np.exp(values - values.max())))
    log_mass = float(values.max() + np.log(sums[-1] * (high - low) / CELLS))
    law = _CustomDensity(logpdf, log_mass, edges, cumulative=sums / sums[-1])
    return _weighted(law, low, high, f"Custom(pmin={low!r}, pmax={high!r})")


@dataclass(frozen=True, eq=False)
class _CustomDensity:
    unnormalized: Callable[[Array], Array]
    log_mass: float
    edges: Float[np.ndarray, " edges"]
    cumulative: Float[np.ndarray, " edges"]  # the probability below each

    def logpdf(self, x: Array) -> Array:
        return jnp.asarray(self.unnormalized(x) - self.log_mass, x.dtype)

    def quantile(self, u: Array) -> Array:
        return jnp.interp(ndtr(u), self.cumulative.astype(u.dtype), self.edges.astype(u.dtype))


def population(low: float, high: float, *, mean: Prior | float, sigma: Prior | float) -> Prior:
    """A normal prior, cut to [low, high], that the pulsars share and whose `mean` and `sigma` are sampled.

        p(x | mean, sigma) = N(x; mean, sigma) / (Phi((high - mean) / sigma) - Phi((low - mean) / sigma))

    Phi is the standard normal distribution function. On `red_noise_gamma`, the two further parameters are named
    `red_noise_gamma_mean` and `red_noise_gamma_sigma`.

    Args:
        low: The least x, in the parameter's unit.
        high: The greatest x.
        mean: A prior that stays within the bounds, or a number that fixes it.
        sigma: A prior with a positive lower bound, or a number that fixes it.

    Example:
        >>> import ptadensity as pta
        >>> gamma = pta.population(0, 7, mean=pta.uniform(1, 6), sigma=1.5)
        >>> gamma.hyperpriors
        {'mean': Uniform(pmin=1.0, pmax=6.0)}
    """
    low, high = check_bounds(low, high)
    given = {"mean": mean, "sigma": sigma}
    sampled = {name: value for name, value in given.items() if isinstance(value, Prior)}
    fixed = {
        name: finite_number(value, f"a population's {name}") for name, value in given.items() if name not in sampled
    }
    ranges = {name: prior.support for name, prior in sampled.items()} | {name: (x, x) for name, x in fixed.items()}
    if any(prior.hyperpriors for prior in sampled.values()):
        raise InputError("a population's mean and sigma cannot have population priors themselves")
    if not low <= ranges["mean"][0] <= ranges["mean"][1] <= high:
        raise InputError(f"a population's mean must stay within its bounds, [{low:g}, {high:g}]")
    if ranges["sigma"][0] <= 0:
        raise InputError("a population's sigma needs a positive lower bound, such as 0.1")
    moments = ", ".join(f"{name}={fixed.get(name, 'sampled')}" for name in given)
    description = f"Population({moments}, pmin={low!r}, pmax={high!r})"
    recipe = Recipe(population, {**fixed, "low": low, "high": high, **sampled})
    return _weighted(_Population(low, high, fixed), low, high, description, recipe, sampled)


@dataclass(frozen=True, eq=False)
class _Population:
    low: float
    high: float
    fixed: Mapping[str, float]  # those of "mean" and "sigma" that are not sampled

    def logpdf(self, x: Array, **sampled: Array) -> Array:
        mean, sigma = self._moments(x, sampled)
        upper = jax.lax.erf((self.high - mean) / sigma / 2**0.5)
        lower = jax.lax.erf((mean - self.low) / sigma / 2**0.5)
        mass = (upper + lower) / 2
        return -(((x - mean) / sigma) ** 2) / 2 - jnp.log(math.sqrt(2 * math.pi) * sigma * mass)

    def quantile(self, u: Array, **sampled: Array) -> Array:
        mean, sigma = self._moments(u, sampled)
        return mean + sigma * truncated_quantile(u, (self.low - mean) / sigma, (self.high - mean) / sigma)

    def _moments(self, like: Array, sampled: Mapping[str, Array]) -> tuple[Array, Array]:
        moments = dict(**sampled, **{name: jnp.asarray(value, like.dtype) for name, value in self.fixed.items()})
        return moments["mean"], moments["sigma"]


class _Law(Protocol):
    """A distribution's functions, which need to be right only between its bounds."""

    @property
    def logpdf(self) -> Callable[..., Array]: ...

    @property
    def quantile(self) -> Callable[..., Array]: ...


@dataclass(frozen=True, eq=False)
class _Weighted:
    """A distribution in the coordinate of the uniform prior on its bounds."""

    law: _Law
    flat: Uniform

    def logpdf(self, x: Array, **hyper: Array) -> Array:
        return within(x, self.flat.low, self.flat.high, self.law.logpdf(x, **hyper))

    def log_weight(self, u: Array, **hyper: Array) -> Array:
        return self.law.logpdf(self.flat.from_normal(u), **hyper) + math.log(self.flat.high - self.flat.low)

    def quantile(self, u: Array, **hyper: Array) -> Array:
        return jnp.clip(self.law.quantile(u, **hyper), self.flat.low, self.flat.high)


def _weighted(
    law: _Law,
    low: float,
    high: float,
    description: str,
    recipe: Recipe | None = None,
    hyperpriors: Mapping[str, Prior] | None = None,
) -> Prior:
    flat = Uniform(low, high)
    weighted = _Weighted(law, flat)
    return Prior(
        logpdf=weighted.logpdf,
        from_normal=flat.from_normal,
        to_normal=flat.to_normal,
        description=description,
        support=(low, high),
        log_weight=weighted.log_weight,
        quantile=weighted.quantile,
        hyperpriors=hyperpriors or {},
        recipe=recipe,
    )
