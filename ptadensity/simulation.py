"""Simulate pulsar timing arrays whose truth is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import jax
import numpy as np

from ptadensity.errors import InputError
from ptadensity.fourier.basis import Basis, fourier_matrix
from ptadensity.fourier.from_toas import spans_of
from ptadensity.model.layout import Placement
from ptadensity.model.parameters import Parameter, finite_number, parameters_of, refuse_unknown, to_named
from ptadensity.model.variances import log_spectrum
from ptadensity.parts.processes import Process, bases_of, check_processes
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.units import DAY, NANOSECOND, YEAR

FIRST_TOA = 53000 * DAY
RADIO_FREQUENCIES = (800.0, 1400.0, 2300.0)  # MHz


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A simulated array.

    Attributes:
        pulsars: The data, for `reduce` or `build_model`.
        truth: The value of every parameter that is not fixed, by flat name.
        signals: For each process, and each pulsar that has it, its (n,) delays in the residuals, s.
    """

    pulsars: tuple[Pulsar, ...]
    truth: dict[str, float]
    signals: dict[str, dict[str, np.ndarray]]


def simulate(
    seed: int,
    processes: Sequence[Process] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    pulsars: int = 20,
    years: float = 15.0,
    cadence_days: float = 30.0,
    uncertainty: float = 5e-7,
) -> Simulation:
    """An isotropic array with jittered TOAs, white noise, a quadratic timing model and the given processes.

    Args:
        seed: Fixes everything that is random.
        processes: What to inject; by default those of the NANOGrav 15-year analysis.
        values: True parameters, by flat name or as entries of `eta` (one number serves every pulsar). The
            others are drawn from their priors.
        pulsars: The number of pulsars.
        years: The span of the observations.
        cadence_days: The mean time between TOAs.
        uncertainty: Every TOA's white noise, s.
    """
    processes = check_processes(processes)
    if not isinstance(pulsars, Integral) or pulsars < 1 or not min(years, cadence_days, uncertainty) > 0:
        raise InputError("pulsars must be a positive integer, and years, cadence_days and uncertainty positive")
    if (count := int(years * YEAR / (cadence_days * DAY)) + 1) < 5:
        raise InputError(f"{years:g} years at a cadence of {cadence_days:g} days give only {count} TOAs")
    schedule, priors, draws = np.random.default_rng(seed).spawn(3)
    array = [_white_pulsar(schedule, f"SIM{i:04d}", count, years * YEAR, uncertainty) for i in range(pulsars)]
    names = [pulsar.name for pulsar in array]
    bases = [bases_of(process, names, *spans_of(array)) for process in processes]
    placements = [
        Placement.of(process, own, names, [0] * len(own)) for process, own in zip(processes, bases, strict=True)
    ]
    parameters = parameters_of(placements, names)
    with jax.enable_x64():
        eta = _true_values(priors, parameters, values or {})
        signals = {p.process.name: _draw(draws, p, own, eta, array) for p, own in zip(placements, bases, strict=True)}
    return Simulation(
        pulsars=tuple(
            replace(pulsar, residuals=pulsar.residuals + sum(signal.get(pulsar.name, 0) for signal in signals.values()))
            for pulsar in array
        ),
        truth={name: float(value) for name, value in to_named(parameters, eta).items()},
        signals=signals,
    )


def _white_pulsar(random: np.random.Generator, name: str, count: int, span: float, uncertainty: float) -> Pulsar:
    phases = (np.arange(count) + np.pad(random.uniform(-0.3, 0.3, count - 2), 1)) / (count - 1)
    direction = random.normal(size=3)
    return Pulsar(
        name=name,
        toas=FIRST_TOA + span * phases,
        residuals=uncertainty * random.normal(size=count),
        uncertainties=np.full(count, uncertainty),
        backends=np.full(count, "sim"),
        design_matrix=np.vander(phases - 0.5, 3),
        position=direction / np.linalg.norm(direction),
        noise={f"{name}_sim_efac": 1.0},
        radio_frequencies=random.choice(RADIO_FREQUENCIES, count),
    )


def _true_values(random: np.random.Generator, parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict:
    refuse_unknown(values, [str(name) for p in parameters for name in (p.key, *p.names.flat)], "parameter")
    eta = {}
    for p in parameters:
        drawn = p.prior.from_normal(jax.numpy.asarray(random.normal(size=p.names.shape)))
        try:
            array = np.array(np.broadcast_to(values.get(p.key, drawn), p.names.shape), float)
        except (TypeError, ValueError):
            raise InputError(f"{p.key} must be a number or an array of shape {p.names.shape}") from None
        for index, name in np.ndenumerate(p.names):
            array[index] = finite_number(values.get(name, array[index]), name)
        eta[p.key] = array
    return eta


def _draw(
    random: np.random.Generator, placement: Placement, bases: Mapping[str, Basis], eta: dict, array: Sequence[Pulsar]
) -> dict[str, np.ndarray]:
    deviations = np.exp(np.asarray(log_spectrum(placement, eta, np.dtype(float))) / 2) * NANOSECOND
    normals = random.normal(size=(len(bases), 2 * placement.counts.max()))
    if (correlation := placement.process.correlation) is not None:
        values, vectors = np.linalg.eigh(correlation(np.array([pulsar.position for pulsar in array])))
        normals = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ normals
    coefficients = np.repeat(deviations, 2, axis=-1) * normals
    signals = {}
    for row, i in zip(coefficients, placement.pulsars, strict=True):
        matrix = fourier_matrix(bases[array[i].name], array[i].toas, array[i].radio_frequencies)
        signals[array[i].name] = matrix @ row[: matrix.shape[1]]
    return signals
