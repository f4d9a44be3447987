"""Spectra: the prior variance of a process's Fourier coefficients.

On a basis of span T, the sine and the cosine at the frequency f each have the variance S(f) / T, in s^2, where S is the
one-sided power spectral density of the residuals. A year, yr, is 365.25 days.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.checks import finite_array, finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.units import YEAR
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.parts.priors.inverse_gamma import INVERSE_GAMMA as ALPHAS_PRIOR
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.settings import copied_settings
from ptadensity.pulsars.pulsar import check_name

LN10 = math.log(10)
# By so much TempoNest's log10_A of DM noise is above ours: its A is of the DM itself, with no 12 pi^2 in the spectrum.
TEMPONEST_DM = math.log10(1400**2 * 2.41e-4 / (math.sqrt(12) * math.pi))
GAMMA_PRIOR = uniform(0, 7)
BEND_PRIOR = uniform(-9, -7)
# Above these, a value is not a log10, or has lost its sign.
HIGHEST = {"log10_A": -5.0, "log10_rho": -0.5, "lf0": -4.0, "log10_fb": -4.0}

# A prior, or a fixed value: one number, one for each frequency, or either of these for each pulsar by name.
Setting = Prior | float | Sequence[float] | Mapping[str, float | Sequence[float]]
Scalar = Float[Array, ""]
ByFrequency = Float[Array, " frequencies"]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum of a process, with the priors of its parameters.

    Make one with `power_law`, `free_spectrum`, `custom_spectrum` and the like.

    Attributes:
        log_variance: `(frequencies, span, **parameters)`, in Hz and s, to ln(variance / s^2) at each frequency.
        parameters: The prior or the fixed value of each.
        per_frequency: The parameters that have one value for each frequency.
        custom: Whether the function is a user's.
        amplitude: The parameter that makes the process loud or quiet, if that is known.
        recipe: How a built-in spectrum was made.

    Example:
        >>> import ptadensity as pta
        >>> pta.power_law(log10_A=-14.5).parameters
        {'gamma': Uniform(pmin=0.0, pmax=7.0), 'log10_A': -14.5}
    """

    log_variance: Callable[..., Array]
    parameters: Mapping[str, Setting]
    per_frequency: tuple[str, ...] = ()
    custom: bool = True
    amplitude: str | None = None
    recipe: Recipe | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        refuse_unknown([] if self.amplitude is None else [self.amplitude], self.parameters, "amplitude parameter")
        refuse_unknown(self.per_frequency, self.parameters, "per-frequency parameter")
        for name, setting in self.parameters.items():
            check_name(name, "parameter")
            for value in setting.values() if isinstance(setting, Mapping) else [setting]:
                if isinstance(value, Prior) and value is not setting:
                    raise InputError(f"{name}: values by pulsar must be numbers; all pulsars share one prior")
                if name in self.per_frequency and jnp.iterable(value):
                    finite_array(value, name)
                elif not isinstance(value, Prior):
                    finite_number(value, f"{name}, unless it is a prior,")
        object.__setattr__(self, "parameters", copied_settings(self.parameters))


def power_law(*, log10_A: Setting, gamma: Setting = GAMMA_PRIOR) -> Spectrum:
    """The power-law spectrum.

        variance(f) = A^2 / (12 pi^2) yr^3 (f yr)^-gamma / T

    This is in s^2, for the sine and for the cosine at the frequency f of a basis with the span T. Each parameter takes
    a prior, or a number or `{pulsar: number}` that fixes it.

    Args:
        log10_A: The log10 of A, the characteristic strain at 1 / yr, which has no unit. It is at most -5.
        gamma: The spectral index, which is 13/3 for a background of circular binaries; by default from 0 to 7.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> spectrum = pta.power_law(log10_A=pta.uniform(-18, -11), gamma=13 / 3)
        >>> year = 365.25 * 86400
        >>> log_variance = spectrum.log_variance(np.array([1 / year]), 10 * year, log10_A=-14.0, gamma=13 / 3)
        >>> print(f"{1e9 * np.exp(log_variance[0] / 2):.2f} ns")
        9.17 ns
    """
    return _built_in(power_law, _power_law, {"gamma": gamma, "log10_A": log10_A})


def turnover(
    *,
    log10_A: Setting,
    gamma: Setting = GAMMA_PRIOR,
    lf0: Setting = BEND_PRIOR,
    kappa: Setting = 10 / 3,
    beta: Setting = 0.5,
) -> Spectrum:
    """A power law that turns over at low frequencies.

        variance(f) = power_law(f) (1 + (f0 / f)^kappa)^(-2 beta)

    Far below f0, the spectral index is gamma - 2 beta kappa. Parameters are set as those of `power_law` are.

    Args:
        log10_A: The amplitude of the power law that holds far above f0.
        gamma: Its spectral index; by default from 0 to 7.
        lf0: log10(f0 / Hz); by default from -9 to -7.
        kappa: How steep the turnover is.
        beta: The exponent of the turnover in the characteristic strain.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> at = {"frequencies": np.array([1e-8]), "span": 3e8, "log10_A": -14.0, "gamma": 4.0}
        >>> bent = pta.turnover(log10_A=-14).log_variance(**at, lf0=-8.0, kappa=10 / 3, beta=0.5)
        >>> print(np.exp(bent - pta.power_law(log10_A=-14).log_variance(**at)).round(3))  # half the power at f0
        [0.5]
    """
    parameters = {"lf0": lf0, "kappa": kappa, "beta": beta, "gamma": gamma, "log10_A": log10_A}
    return _built_in(turnover, _turnover, parameters)


def broken_power_law(
    *,
    log10_A: Setting,
    gamma: Setting = GAMMA_PRIOR,
    delta: Setting = 0.0,
    log10_fb: Setting = BEND_PRIOR,
    kappa: Setting = 0.1,
) -> Spectrum:
    """A power law whose spectral index changes from gamma to delta at the frequency fb.

        variance(f) = power_law(f) (1 + (f / fb)^(1 / kappa))^(kappa (gamma - delta))

    Parameters are set as those of `power_law` are.

    Args:
        log10_A: The amplitude, at 1 / yr, of the power law that holds far below fb.
        gamma: The spectral index below fb; by default from 0 to 7.
        delta: The spectral index above fb. Zero is white noise.
        log10_fb: log10(fb / Hz); by default from -9 to -7.
        kappa: The width of the bend, in ln f.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> values = {"log10_A": -14.0, "gamma": 4.0, "delta": 1.0, "log10_fb": -8.0, "kappa": 0.1}
        >>> f = np.array([1e-10, 1e-9, 1e-7, 1e-6])
        >>> log_variance = pta.broken_power_law(**values).log_variance(f, 3e8, **values)
        >>> print((np.diff(log_variance) / np.diff(np.log(f))).round(2))  # the slopes below, across and above fb
        [-4.  -2.5 -1. ]
    """
    parameters = {"log10_fb": log10_fb, "kappa": kappa, "delta": delta, "gamma": gamma, "log10_A": log10_A}
    return _built_in(broken_power_law, _broken_power_law, parameters)


def t_process(*, log10_A: Setting, gamma: Setting = GAMMA_PRIOR, alphas: Setting = ALPHAS_PRIOR) -> Spectrum:
    """A power law from which each frequency may depart, by its own factor `alphas_<k>` from k = 0.

        variance(f_k) = power_law(f_k) alpha_k

    Args:
        log10_A: As for `power_law`, like `gamma`.
        alphas: By default inverse gamma, with a shape and a scale of 1: p(alpha) = exp(-1 / alpha) / alpha^2.

    Example:
        >>> import ptadensity as pta
        >>> pta.t_process(log10_A=pta.uniform(-20, -11)).parameters["alphas"]
        InvGamma(alpha=1, gamma=1)
    """
    least = np.min(alphas.support[0] if isinstance(alphas, Prior) else _flattened(alphas))
    if least < 0:
        raise InputError(f"alphas multiply variances, and cannot reach {least:g}")
    parameters = {"alphas": alphas, "gamma": gamma, "log10_A": log10_A}
    return _built_in(t_process, _t_process, parameters, per_frequency=("alphas",))


def free_spectrum(*, log10_rho: Setting) -> Spectrum:
    """A spectrum with one parameter for each frequency, named `log10_rho_<k>` from k = 0.

        variance(f_k) = rho_k^2

    Args:
        log10_rho: log10(rho / s), at most -0.5. A prior holds for each frequency alone. It is fixed by a number, by a
            list with one for each frequency, or by `{pulsar: either of these}`.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> spectrum = pta.free_spectrum(log10_rho=pta.uniform(-9, -4))
        >>> log_variance = spectrum.log_variance(np.array([1e-8, 2e-8]), 1e8, log10_rho=np.array([-6.0, -7.0]))
        >>> print((1e9 * np.exp(log_variance / 2)).round(), "ns")
        [1000.  100.] ns
    """
    return _built_in(free_spectrum, _free_spectrum, {"log10_rho": log10_rho}, "log10_rho", ("log10_rho",))


def custom_spectrum(
    log_variance: Callable[..., Array],
    *,
    per_frequency: Sequence[str] = (),
    amplitude_parameter: str | None = None,
    **parameters: Setting,
) -> Spectrum:
    """Your own spectrum.

        variance(f) = exp(log_variance(f, T, **parameters)) s^2

    Args:
        log_variance: A JAX function, `(frequencies, span, **parameters)` to ln(variance / s^2) of the sine, and of
            the cosine, at each of the (k,) frequencies (Hz) of a basis with that span (s). For a one-sided power
            spectral density S, that is ln(S / span). Work in logarithms: float32 cannot hold S itself. Where the
            frequencies are uneven, `span` is (k,) too: one over the width of each bin.
        per_frequency: The parameters that have one value for each frequency. With inter-frequency correlations
            they are interpolated, linearly in ln f and flat beyond the ends.
        amplitude_parameter: The name of the one that makes the process loud or quiet, which tells the samplers where
            to look. By default it is the one whose prior moves the variance furthest at all frequencies alike.
        **parameters: A prior or a fixed value for each. Sampling is fastest with the amplitude last.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> def lorentzian(frequencies, span, log10_corner, log10_S0):  # S = S0 / (1 + (f / corner)^2)
        ...     return jnp.log(10) * log10_S0 - jnp.log1p((frequencies / 10**log10_corner) ** 2) - jnp.log(span)
        >>> spectrum = pta.custom_spectrum(lorentzian, log10_corner=-8, log10_S0=pta.uniform(-9, -3))
        >>> pta.red_noise(spectrum).spectrum.parameters
        {'log10_corner': -8, 'log10_S0': Uniform(pmin=-9.0, pmax=-3.0)}
    """
    if not callable(log_variance):
        raise InputError(f"a custom spectrum needs a function, not {log_variance!r}")
    by_frequency = (per_frequency,) if isinstance(per_frequency, str) else (*per_frequency,)
    return Spectrum(log_variance, parameters, by_frequency, amplitude=amplitude_parameter)


def in_temponest_units(spectrum: Spectrum) -> Spectrum:
    """The same spectrum of DM noise, with its `log10_A` in TempoNest's convention."""
    if "log10_A" not in spectrum.parameters:
        raise InputError("TempoNest's convention is for a spectrum with the amplitude log10_A")
    recipe = Recipe(in_temponest_units, {"spectrum": spectrum})
    return replace(spectrum, log_variance=partial(_from_temponest, spectrum.log_variance), recipe=recipe)


def _from_temponest(log_variance: Callable[..., Array], *grid: Array, log10_A: Scalar, **others: Array) -> Array:
    return log_variance(*grid, log10_A=log10_A - TEMPONEST_DM, **others)


def _built_in(
    constructor: Callable[..., Spectrum],
    function: Callable[..., Array],
    parameters: Mapping[str, Setting],
    amplitude: str = "log10_A",
    per_frequency: tuple[str, ...] = (),
) -> Spectrum:
    spectrum = Spectrum(
        function, parameters, per_frequency, custom=False, amplitude=amplitude, recipe=Recipe(constructor)
    )
    for name in sorted(parameters.keys() & HIGHEST.keys()):
        value = highest(parameters[name])
        if value > HIGHEST[name]:
            raise InputError(
                f"{name} reaches {value:g}, above its limit of {HIGHEST[name]:g}; is it a log10, with its sign?"
            )
    return spectrum


def highest(setting: Setting) -> float:
    """The largest value, or the median of a prior that has none."""
    if isinstance(setting, Prior):
        return setting.support[1] if math.isfinite(setting.support[1]) else float(setting.from_normal(jnp.zeros(())))
    if isinstance(setting, Mapping):
        return max(map(highest, setting.values()), default=-math.inf)
    return float(np.max(np.asarray(setting, float)))


def _flattened(setting: Setting) -> np.ndarray:
    """Fixed values, as one vector."""
    parts = setting.values() if isinstance(setting, Mapping) else [setting]
    return np.concatenate([finite_array(np.ravel(part), "a fixed value") for part in parts])  # type: ignore[arg-type]


def _power_law(frequencies: ByFrequency, span: Scalar, *, log10_A: Scalar, gamma: Scalar) -> ByFrequency:
    # A is taken relative to 1e-14, which keeps the terms small and their float32 sum accurate.
    level = jnp.log(1e-28 * YEAR**3 / (12 * math.pi**2) / span)
    return 2 * LN10 * (log10_A + 14) - gamma * jnp.log(frequencies * YEAR) + level


def _t_process(frequencies: ByFrequency, span: Scalar, *, alphas: ByFrequency, **law: Scalar) -> ByFrequency:
    return _power_law(frequencies, span, **law) + jnp.log(alphas)


def _free_spectrum(frequencies: ByFrequency, span: Scalar, *, log10_rho: ByFrequency) -> ByFrequency:
    return 2 * LN10 * log10_rho


def _turnover(
    frequencies: ByFrequency, span: Scalar, *, lf0: Scalar, kappa: Scalar, beta: Scalar, **law: Scalar
) -> ByFrequency:
    return _power_law(frequencies, span, **law) - 2 * beta * jax.nn.softplus(-kappa * _log_ratio(frequencies, lf0))


def _broken_power_law(
    frequencies: ByFrequency, span: Scalar, *, log10_fb: Scalar, kappa: Scalar, delta: Scalar, **law: Scalar
) -> ByFrequency:
    bend = kappa * (law["gamma"] - delta) * jax.nn.softplus(_log_ratio(frequencies, log10_fb) / kappa)
    return _power_law(frequencies, span, **law) + bend


def _log_ratio(frequencies: ByFrequency, log10_reference: Scalar) -> ByFrequency:
    """ln(f / reference), with both counted from 1e-8 Hz for the sake of float32."""
    return jnp.log(frequencies * 1e8) - LN10 * (log10_reference + 8)
