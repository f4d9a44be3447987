"""Gaussian processes that are defined in time: a kernel between knots, joined by straight lines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.parts.custom_processes import custom_process
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.parts.processes import Process
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.spectra import LN10, Scalar
from ptadensity.parts.waveforms.signals import check_ranges, extent
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.selections import Selection

PERIOD_UNIT = 3.16e7 / DAY  # enterprise_extensions' year, in days
NUGGET = 1 / 500
DEFAULTS = {
    "log10_gam_p": uniform(-3, 2),
    "log10_p": uniform(-2, 1),
    "log10_ell": uniform(1, 4),
    "log10_sigma": uniform(-10, -4),
}
RANGES = {"log10_sigma": (-math.inf, -1.5)}
KERNELS = {
    "ridge": ("log10_sigma",),
    "squared_exponential": ("log10_ell", "log10_sigma"),
    "quasi_periodic": tuple(DEFAULTS),
}

Days = Float[Array, " knots"]  # since the pulsar's first TOA
Matrix = Float[Array, "knots knots"]


def kernel_noise(
    kernel: str,
    *,
    log10_sigma: Prior | float | None = None,
    log10_ell: Prior | float | None = None,
    log10_p: Prior | float | None = None,
    log10_gam_p: Prior | float | None = None,
    index: float = 2,
    knot_days: float = 30,
    nugget: float = NUGGET,
    name: str = "dm_gp",
    pulsars: Sequence[str] | None = None,
    selection: Selection | None = None,
) -> Process:
    """Noise of each pulsar that is linear between knots, times (1400 MHz / nu)^index.

    The knots start at a pulsar's first TOA, and those that no TOA touches are dropped. At a lag d their covariance is

        "ridge":                sigma^2 [d = 0]
        "squared_exponential":  sigma^2 (exp(-d^2 / 2 ell^2) + nugget^2 [d = 0])
        "quasi_periodic":       sigma^2 (exp(-d^2 / 2 ell^2 - gam_p sin^2(pi d / p)) + nugget^2 [d = 0])

    Args:
        kernel: One of those three.
        log10_sigma: Of seconds; by default from -10 to -4. This and the next three take a prior or a number.
        log10_ell: Of days; by default from 1 to 4.
        log10_p: Of 3.16e7 s; by default from -2 to 1.
        log10_gam_p: By default from -3 to 2.
        index: The chromatic index, which is 2 for the dispersion measure.
        knot_days: The time between knots.
        nugget: By default 1 / 500, as in enterprise_extensions 3.0.3. Its later versions have 1 / 50000.
        name: Parameters are named `<pulsar>_<name>_<parameter>`.
        pulsars: The names of those that have the noise; by default all.
        selection: The TOAs that it affects; by default all.

    >>> import ptadensity as pta
    >>> list(pta.simulate(0, [pta.kernel_noise("squared_exponential")], pulsars=1, years=3).truth)
    ['SIM0000_dm_gp_log10_ell', 'SIM0000_dm_gp_log10_sigma']
    """
    refuse_unknown([kernel], KERNELS, "kernel")
    given = {"log10_sigma": log10_sigma, "log10_ell": log10_ell, "log10_p": log10_p, "log10_gam_p": log10_gam_p}
    if unused := [key for key, value in given.items() if value is not None and key not in KERNELS[kernel]]:
        raise InputError(f"{name}: the {kernel} kernel has no {unused[0]}")
    parameters = {key: DEFAULTS[key] if (value := given[key]) is None else value for key in KERNELS[kernel]}
    if not isinstance(parameters["log10_sigma"], dict):
        check_ranges({"log10_sigma": extent(parameters["log10_sigma"], "log10_sigma")}, RANGES)
    knot_days, nugget = finite_number(knot_days, f"{name}: knot_days"), finite_number(nugget, f"{name}: nugget")
    if not (0.5 <= knot_days < 1e4 and nugget >= 0):
        raise InputError(f"{name}: knot_days must be from 0.5 to 10000, and the nugget at least 0")
    functions: dict[str, Callable[..., Array]] = {"covariance": partial(_covariance, nugget)}
    process = custom_process(
        partial(_hats, knot_days),
        parameters,
        name=name,
        pulsars=pulsars,
        chromatic_index=index,
        selection=selection,
        **({"log_variance": _ridge} if kernel == "ridge" else functions),  # type: ignore[arg-type]
    )
    used_nugget = NUGGET if kernel == "ridge" else nugget  # a ridge ignores it, so equal ridges get equal recipes
    recipe = Recipe(kernel_noise, {"kernel": kernel, "knot_days": knot_days, "nugget": used_nugget})
    return replace(process, spectrum=replace(process.spectrum, custom=False, amplitude="log10_sigma", recipe=recipe))


def _hats(knot_days: float, pulsar: Pulsar) -> tuple[Float[np.ndarray, "toas knots"], Float[np.ndarray, " knots"]]:
    """Each knot's weight at each TOA, and the knots' days since the first."""
    steps = (pulsar.toas - np.min(pulsar.toas)) / (knot_days * DAY)
    knots = np.union1d(np.floor(steps), np.ceil(steps))
    return np.maximum(1 - np.abs(steps[:, None] - knots), 0), knot_days * knots


def _ridge(days: Days, *, log10_sigma: Scalar) -> Scalar:
    return 2 * LN10 * log10_sigma


def _covariance(
    nugget: float,
    days: Days,
    *,
    log10_sigma: Scalar,
    log10_ell: Scalar,
    log10_p: Scalar | None = None,
    log10_gam_p: Scalar | None = None,
) -> Matrix:
    exponent = ((days[:, None] - days) / 10**log10_ell) ** 2 / 2
    if log10_p is not None and log10_gam_p is not None:
        # Each knot has one rounded angle, which keeps the matrix a covariance even for a short period.
        angles = jnp.pi * days / (PERIOD_UNIT * 10**log10_p)
        sines = jnp.outer(jnp.sin(angles), jnp.cos(angles))
        exponent += 10**log10_gam_p * (sines - sines.T) ** 2
    return 10 ** (2 * log10_sigma) * (jnp.exp(-exponent) + nugget**2 * jnp.eye(len(days), dtype=days.dtype))
