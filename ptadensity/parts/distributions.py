"""Non-Gaussian priors on a process's Fourier coefficients a, written for x = a / sqrt(the spectrum's variance)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.lapack import cholesky, solve_lower
from ptadensity.parts.priors.basic import Prior, log_uniform
from ptadensity.parts.recipes import Recipe
from ptadensity.pulsars.pulsar import check_name

NU_PRIOR = log_uniform(2.1, 100)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A prior on a process's Fourier coefficients, for its `distribution` option.

    Make one with `student_t`, or with `custom_distribution`, which describes the fields.

    Example:
        >>> import ptadensity as pta
        >>> pta.student_t().parameters
        {'nu': LogUniform(pmin=2.1, pmax=100.0)}
    """

    logpdf: Callable[..., Array]
    parameters: Mapping[str, Prior | float]
    moments: Callable[..., tuple[ArrayLike, ArrayLike]] | None = None
    draw: Callable[..., np.ndarray] | None = None
    recipe: Recipe | None = field(default=None, compare=False, repr=False)  # how a built-in one was made

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            check_name(name, "parameter")
            if not isinstance(value, Prior):
                finite_number(value, f"{name}, unless it is a prior,")


def student_t(nu: Prior | float = NU_PRIOR) -> Distribution:
    """Heavy-tailed Fourier coefficients, with the covariance of the Gaussian process.

        a = sqrt(variance (nu - 2) / nu) L t,    L L' = Gamma

    Here a holds one sine's or one cosine's coefficient in each pulsar, and t as many independent Student's t variables.
    L is the Cholesky factor, so between correlated pulsars this prior depends on their order, as the paper's does.

    Args:
        nu: The degrees of freedom, above 2: a prior, or a number that fixes it. By default it is log-uniform from
            2.1 to 100. The Gaussian process is the limit of a large nu.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> heavy = pta.student_t(nu=4)
        >>> process = pta.common_process(distribution=heavy)
        >>> print(f"{jnp.exp(heavy.logpdf(jnp.zeros((1, 1)), jnp.eye(1), nu=jnp.array(4.0))):.3f}")  # 3 sqrt(2) / 8
        0.530
    """
    if (nu.support[0] if isinstance(nu, Prior) else finite_number(nu, "nu")) <= 2:
        raise InputError(f"nu must stay above 2, where Student's t has a variance; it is {nu!r}")
    return Distribution(_student_logpdf, {"nu": nu}, draw=_student_draw, recipe=Recipe(student_t))


def custom_distribution(
    logpdf: Callable[..., Array],
    *,
    moments: Callable[..., tuple[ArrayLike, ArrayLike]] | None = None,
    draw: Callable[..., np.ndarray] | None = None,
    **parameters: Prior | float,
) -> Distribution:
    """Your own prior on a process's Fourier coefficients a.

        p(x) = exp(logpdf(x, Gamma, **parameters)),    x = a / sqrt(the spectrum's variance)

    Args:
        logpdf: A JAX function, `(x, correlation, **parameters)` to one number, normalized over x. x is (pulsars,
            2 frequencies), with sines and cosines alternating, and `correlation` is the process's Gamma.
        moments: `(**parameters)` to the mean and the variance of x under the Laplace approximation, as numbers or
            arrays like x. They only shape the standardizing transform. By default they are 0 and Gamma's diagonal.
        draw: `(numpy generator, correlation, columns, **parameters)` to one x. Only `simulate` needs it.
        **parameters: A prior or a fixed value for each. All pulsars share them.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> def laplace(x, correlation):  # of unit variance, for a process without correlations
        ...     return jnp.sum(-jnp.sqrt(2) * jnp.abs(x) - jnp.log(2) / 2)
        >>> process = pta.red_noise(distribution=pta.custom_distribution(laplace))
        >>> print(f"{process.distribution.logpdf(jnp.ones((1, 2)), jnp.eye(1)):.3f}")
        -3.522
    """
    if not callable(logpdf):
        raise InputError(f"a custom distribution needs a function, not {logpdf!r}")
    return Distribution(logpdf, parameters, moments, draw)


def _student_logpdf(
    x: Float[Array, "pulsars columns"],
    correlation: Float[Array | np.ndarray, "pulsars pulsars"],
    *,
    nu: Float[Array, ""],
) -> Float[Array, ""]:
    log_scale: Array | float
    if isinstance(correlation, np.ndarray):  # a fixed Gamma is factored once, in float64
        root = np.linalg.cholesky(correlation.astype(float))
        white = matmul(jnp.asarray(np.linalg.inv(root), x.dtype), x)
        log_scale = float(np.log(np.diag(root)).mean())
    else:
        factor = cholesky(correlation)
        white = solve_lower(factor, x)
        log_scale = jnp.log(jnp.diag(factor)).mean()
    constant = _log_gamma_ratio(nu / 2) - jnp.log1p(-2 / nu) / 2 - math.log(2 * math.pi) / 2 - log_scale
    return x.size * constant - (nu + 1) / 2 * jnp.log1p(white**2 / (nu - 2)).sum()


def _log_gamma_ratio(x: Array) -> Array:
    """ln[Gamma(x + 1/2) / (Gamma(x) sqrt(x))] for x > 1, by recurrence and Stirling's series.

    It is counted once per coefficient, so float32 could not afford the cancellation of two log-gammas.
    """
    steps = x + jnp.arange(8, dtype=x.dtype)
    far = x + 8
    series = jnp.polyval(jnp.array([17 / 14336, -1 / 640, 1 / 192, -1 / 8], x.dtype), far**-2) / far
    return series - jnp.log1p(1 / (4 * steps * (steps + 1))).sum() / 2


def _student_draw(
    random: np.random.Generator, correlation: Float[np.ndarray, "pulsars pulsars"], columns: int, *, nu: float
) -> Float[np.ndarray, "pulsars columns"]:
    return np.linalg.cholesky((nu - 2) / nu * correlation) @ random.standard_t(nu, (len(correlation), columns))
