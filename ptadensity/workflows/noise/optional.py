"""The Bayes factor for an optional part of a noise model, from the draws of the model that has it.

Let Q be where the part's amplitude lies in the lowest share q of its prior. Then, exactly,

    Z(without) / Z(with) = E[1_Q L(without) / L] / q,

with the mean taken over the posterior. In Q the ratio of the likelihoods is near 1, so a few draws measure it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.model.model import Model
from ptadensity.parts.part_lists import ModelPart
from ptadensity.parts.priors.basic import Prior, is_uniform
from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.workflows.noise.likelihood import evaluator
from ptadensity.workflows.run.results.run import Run
from samplers.convergence import correlation_time

QUIET_SHARE = 0.25  # q
OFF = 6.0  # this far below its prior, in log10, an amplitude stands for none
LEAST_QUIET = 8  # effective draws in Q. With fewer, the factor is only known to be large.
MOST_RATIOS = 32


class Amplitude(NamedTuple):
    """The parameter that switches a part off."""

    name: str
    low: float
    high: float


class Factor(NamedTuple):
    """For a part, against the same model without it."""

    value: float
    error: float | None  # None where the value is a lower bound


def label_of(part: ModelPart, pulsar: str) -> str:
    """The name by which it is optional."""
    return part.name.removeprefix(f"{pulsar}_")


def amplitude_of(part: ModelPart, pulsar: str) -> Amplitude:
    """Of a part that the pulsar has for itself."""
    name, prior = "", None
    if isinstance(part, Process) and (key := part.spectrum.amplitude) in ("log10_A", "log10_sigma"):
        name, prior = f"{pulsar}_{part.label}_{key}", part.spectrum.parameters[key]
    elif isinstance(part, Signal) and "log10_Amp" not in part.per_pulsar:
        name, prior = part.key("log10_Amp"), part.parameters.get("log10_Amp")  # type: ignore[assignment]
    if not isinstance(prior, Prior) or not is_uniform(prior):
        raise InputError(f"{part.name} can be optional only with a uniform prior on log10_A, log10_sigma or log10_Amp")
    return Amplitude(name, *prior.support)


def decide(
    model: Model, run: Run, amplitudes: Mapping[str, Amplitude], least: float
) -> tuple[dict[str, Factor], list[str]]:
    """Each part's factor, and the parts to drop: those whose factors are below `least`.

    Two parts may each do the other's work. So the weakest goes first, and each later one is judged without those
    that have gone. Where too few draws are left for that, it stays until the smaller model has been fitted.
    """
    if not amplitudes:
        return {}, []
    evidence = _Evidence(model, run)
    factors = {label: evidence.factor([amplitude]) for label, amplitude in amplitudes.items()}
    dropped: list[str] = []
    so_far = Factor(1.0, 0.0)
    for label in sorted(factors, key=lambda label: factors[label].value):
        if factors[label].error is None or factors[label].value >= least:
            continue
        joint = evidence.factor([amplitudes[each] for each in (*dropped, label)]) if dropped else factors[label]
        if joint.error is not None and (value := joint.value / so_far.value) < least:
            error = value * math.hypot(joint.error / joint.value, (so_far.error or 0) / so_far.value)
            factors[label], so_far = Factor(value, error), joint
            dropped.append(label)
    return factors, dropped


class _Evidence:
    """Of one run."""

    def __init__(self, model: Model, run: Run) -> None:
        self._model, self._draws = model, {name: np.asarray(run.draws[name], float) for name in model.priors}
        self._evaluate = evaluator(model)

    def factor(self, amplitudes: Sequence[Amplitude]) -> Factor:
        """For all these parts together, against none of them."""
        is_quiet = np.all([self._draws[a.name] < a.low + QUIET_SHARE * (a.high - a.low) for a in amplitudes], axis=0)
        volume, quiet = QUIET_SHARE ** len(amplitudes), np.flatnonzero(is_quiet)
        time = correlation_time(is_quiet.astype(float))
        if len(quiet) < LEAST_QUIET * time:
            count = len(quiet) / time
            most = (count + 2 * math.sqrt(count) + 3) * time  # about the 95% limit of a Poisson mean
            return Factor(volume * is_quiet.size / most, None)
        chosen = quiet[:: math.ceil(len(quiet) / MOST_RATIOS)]
        log_ratios = np.array([self._log_ratio(index, amplitudes) for index in chosen])
        largest = min(log_ratios.max(), 300)  # beyond which nothing is decided otherwise
        ratios = np.exp(log_ratios - log_ratios.max())
        value = volume * math.exp(-largest) / (is_quiet.mean() * ratios.mean())
        variance = (1 - is_quiet.mean()) * time / len(quiet) + ratios.var() / ratios.mean() ** 2 / len(ratios)
        return Factor(float(value), float(value * math.sqrt(variance)))

    def _log_ratio(self, index: int, amplitudes: Sequence[Amplitude]) -> float:
        point = {name: draws.flat[index] for name, draws in self._draws.items()}
        without = point | {amplitude.name: amplitude.low - OFF for amplitude in amplitudes}
        log_ratio = self._log_likelihood(without) - self._log_likelihood(point)
        if not math.isfinite(log_ratio):
            raise InputError(f"the likelihood is not finite with {amplitudes[-1].name} switched off; use float64")
        return log_ratio

    def _log_likelihood(self, point: Mapping[str, float]) -> float:
        return float(self._evaluate(self._model.from_named(point)).log_likelihood)
