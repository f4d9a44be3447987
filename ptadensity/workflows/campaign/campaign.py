"""Injection campaigns: how often the optimal statistic raises a false alarm, and how loud a background it detects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import SEEDS, finite_array, whole_number
from ptadensity._base.devices import memory_advice, on_device
from ptadensity._base.errors import InputError
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import LOG_NS2
from ptadensity.model.model import Model
from ptadensity.parts.correlations import PATTERNS, Gamma
from ptadensity.workflows.campaign.injections import simulated_moments
from ptadensity.workflows.optstat.chi_squared import NullDistribution, probability
from ptadensity.workflows.optstat.dense_draws import MAX_MODES
from ptadensity.workflows.optstat.pairs import Moments, as_matrix, estimators
from ptadensity.workflows.optstat.template import (
    check_measurable,
    checked_names,
    own_spectrum,
    pattern_of,
    scaled_moments,
    template_index,
    tested_process,
    unit_spectrum,
)

BATCH = 100  # data sets in one call of the compiled program
LADDER = np.arange(-0.25, 1.6, 0.25)  # the default log10 A, from that at which a weak background would have S/N 1
FAINTEST, LOUDEST = -25, -10  # of an injected log10 A
MAX_SIMULATIONS = 10**7


@dataclass(frozen=True, kw_only=True, eq=False)
class InjectionCampaign:
    """What `injection_campaign` returns.

    Attributes:
        orf: The pattern that was looked for.
        injected: The pattern that the backgrounds had.
        gamma: The index of the backgrounds, and of the template.
        values: The noise, by flat name.
        null_snr: (simulations,) the S/N of the data sets whose common process had no correlations.
        null: The generalized chi-squared distribution that they should follow, with `survival` and `threshold`.
        false_alarm: The p-value below which a data set counts as a detection.
        log10_amplitudes: (amplitudes,) of the backgrounds, at a frequency of 1/yr.
        snr: (amplitudes, simulations) the S/N of the data sets that held those.
        amplitude_squared: (amplitudes, simulations) their estimates of A^2.
        thresholds: (amplitudes,) the S/N whose p-value is `false_alarm`, if each background had no correlations.
    """

    orf: str
    injected: str
    gamma: float
    values: dict[str, float]
    null_snr: Float[np.ndarray, " simulations"]
    null: NullDistribution
    false_alarm: float
    log10_amplitudes: Float[np.ndarray, " amplitudes"]
    snr: Float[np.ndarray, "amplitudes simulations"]
    amplitude_squared: Float[np.ndarray, "amplitudes simulations"]
    thresholds: Float[np.ndarray, " amplitudes"]

    @property
    def detection_probability(self) -> Float[np.ndarray, " amplitudes"]:
        """The share of each amplitude's data sets that pass its threshold."""
        return np.mean(self.snr > self.thresholds[:, None], axis=1)

    def false_alarm_rate(self, p_value: float) -> float:
        """The share of the data sets without correlations whose p-value is below this one."""
        return float(np.mean(self.null_snr > self.null.threshold(p_value)))


def injection_campaign(
    model: Model,
    values: Mapping[str, float] | None = None,
    *,
    simulations: int = 1000,
    log10_amplitudes: Sequence[float] | None = None,
    gamma: float | None = None,
    orf: str = "hd",
    inject: str | None = None,
    false_alarm: float = 1e-3,
    seed: int = 0,
    device: str | None = None,
) -> InjectionCampaign:
    """Simulate many data sets of the model's array, and find the optimal statistic of each, with its true noise.

    Each is y = R a + n, with the coefficients a from the model's processes and standard normal n. In the first batch,
    the common process that `optimal_statistic` tests has its own spectrum and no correlations, which gives false-alarm
    rates. In each other, a correlated power law takes its place, which gives the probability of a detection.

    Args:
        model: Of pulsars, a reduction or Fourier products. It must be Gaussian, and have no signals.
        values: The noise: a number for every sampled parameter, by flat name. By default, a rough fit to its data.
        simulations: The number of data sets in each batch.
        log10_amplitudes: Of the backgrounds, or `[]` for false alarms alone. By default there are eight, which
            rise from below the array's sensitivity.
        gamma: Their index, and the template's. By default it is the process's own, or 13/3 if that has none.
        orf: The pattern to look for.
        inject: The backgrounds' pattern, by default the same. "monopole" shows what a clock error would be taken for.
        false_alarm: The generalized chi-squared p-value that counts as a detection.
        seed: Fixes the data sets, and the rough fit.
        device: "cpu" or "gpu", on which the data sets are made and reduced in batches. By default it is JAX's own.

    >>> import ptadensity as pta
    >>> background = [pta.common_process(frequencies=3)]
    >>> array = pta.simulate(0, background, values={"gw_log10_A": -14, "gw_gamma": 13 / 3}, pulsars=12, years=5)
    >>> model = pta.build_model(array.pulsars, background)
    >>> campaign = pta.injection_campaign(model, array.truth, log10_amplitudes=[-16, -13], false_alarm=0.05)
    >>> faint, loud = campaign.detection_probability
    >>> round(campaign.false_alarm_rate(0.1), 1), bool(faint < 0.1 < loud)
    (0.1, True)
    """
    (orf,), (inject,) = checked_names([orf]), checked_names([orf if inject is None else inject])
    process = _checked_process(model)
    count = whole_number(simulations, "simulations", 1, MAX_SIMULATIONS)
    false_alarm = probability(false_alarm, "false_alarm")
    amplitudes = None if log10_amplitudes is None else _checked_amplitudes(log10_amplitudes)
    fit_key, null_key, signal_key = jax.random.split(jax.random.key(whole_number(seed, "seed", *SEEDS)), 3)
    if values is None:
        values = model.to_named(*model.constrain(model.initial_position(fit_key))[1:])  # type: ignore[assignment]
    assert values is not None
    if many := [name for name, value in values.items() if np.ndim(value)]:
        raise InputError(f"a campaign takes one number for each parameter, not an array as for {many[0]}; take medians")
    eta = jax.tree.map(lambda x: np.asarray(x, model.dtype), model.from_named(values)[0])
    index = template_index(process, values, gamma)
    patterns = pattern_of(orf, model.positions)[None]
    own, sizes = own_spectrum(process, eta)

    def moments_of(key: jax.Array, first: int, spectrum: np.ndarray, root: Gamma) -> Moments:
        keys = jax.random.split(jax.random.fold_in(key, first), BATCH)
        injected = (np.asarray(x, model.dtype) for x in (np.log(spectrum) - LOG_NS2, sizes * root))
        with on_device(device), memory_advice("use --device cpu (device='cpu'), or fewer pulsars or frequencies"):
            moments = jax.device_get(simulated_moments(keys, model.density, eta, process.name, *injected))
        return scaled_moments(process, moments, index)

    def batch(key: jax.Array, spectrum: np.ndarray, root: Gamma) -> tuple[np.ndarray, float, NullDistribution]:
        """Each data set's S/N, and the sigma and the null distribution that they share."""
        sets = moments_of(key, 0, spectrum, root)
        one = sets._replace(scores=sets.scores[0])
        check_measurable([orf], patterns, one.pairs()[1])
        (coefficients,), (sigma,) = estimators(patterns, one.pairs()[1])
        form, ratios = as_matrix(coefficients / 2, len(root)), []
        for first in range(0, count, BATCH):
            scores = moments_of(key, first, spectrum, root).scores if first else sets.scores
            ratios.append(np.sum(scores * (form @ scores), axis=(1, 2)))
        return np.concatenate(ratios)[:count], sigma, NullDistribution((one.null_eigenvalues(coefficients),))

    def power_law(log10_A: float) -> np.ndarray:
        return unit_spectrum(process, index) * 10.0 ** (2 * log10_A)

    identity = np.eye(len(model.pulsars))
    null_snr, _, null = batch(null_key, own, identity)
    if amplitudes is None:
        quiet = moments_of(null_key, 0, power_law(FAINTEST), identity)
        sigma = estimators(patterns, quiet._replace(scores=quiet.scores[0]).pairs()[1])[1][0]
        amplitudes = np.round(round(math.log10(sigma) / 2, 1) + LADDER, 2)
    root = _root(PATTERNS[inject](model.positions))
    batches = [batch(jax.random.fold_in(signal_key, i), power_law(each), root) for i, each in enumerate(amplitudes)]
    return InjectionCampaign(
        orf=orf,
        injected=inject,
        gamma=index,
        values={name: float(value) for name, value in values.items()},
        null_snr=null_snr,
        null=null,
        false_alarm=false_alarm,
        log10_amplitudes=amplitudes,
        snr=np.reshape([snr for snr, _, _ in batches], (-1, count)),
        amplitude_squared=np.reshape([snr * sigma for snr, sigma, _ in batches], (-1, count)),
        thresholds=np.array([uncorrelated.threshold(false_alarm) for _, _, uncorrelated in batches]),
    )


def binomial_interval(shares: Float[np.ndarray, " rates"], trials: int) -> Float[np.ndarray, "2 rates"]:
    """Wilson's 68% interval of each rate, which has a width even where no trial or every trial succeeded."""
    half_width = np.sqrt(trials * shares * (1 - shares) + 1 / 4)
    return np.clip((trials * shares + 1 / 2 + np.array([-half_width, half_width])) / (trials + 1), 0, 1)


def _checked_process(model: Model) -> Placement:
    process = tested_process(model)
    if model.signals is not None:
        raise InputError("a campaign simulates no deterministic signals; use the model without them")
    if others := [p.name for p in model.placements if not p.gaussian]:
        raise InputError(f"a campaign simulates Gaussian processes only, and {others[0]} is not one")
    if process.indices.size > MAX_MODES:
        raise InputError(
            f"a campaign's p-values need a matrix of {process.indices.size} rows, and the limit is {MAX_MODES}; "
            f"give {process.name} fewer frequencies"
        )
    return process


def _checked_amplitudes(given: Sequence[float]) -> Float[np.ndarray, " amplitudes"]:
    amplitudes = finite_array(given, "log10_amplitudes") if np.size(given) else np.zeros(0)
    if outside := [each for each in amplitudes if not FAINTEST <= each <= LOUDEST]:
        raise InputError(f"an injected amplitude is a log10 from {FAINTEST} to {LOUDEST}, not {outside[0]:g}")
    return amplitudes


def _root(pattern: Gamma) -> Gamma:
    """The symmetric square root, which a singular pattern has too, and which no choice of eigenvectors changes."""
    values, vectors = np.linalg.eigh(pattern)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
