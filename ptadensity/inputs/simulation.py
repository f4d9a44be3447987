"""Simulate pulsar timing arrays whose truth is known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import holds_users_code, jit_unoptimized
from ptadensity._base.units import DAY, NANOSECOND, YEAR
from ptadensity.core.deterministic.placement import Placed, Source, place
from ptadensity.core.deterministic.prior import SignalPrior
from ptadensity.core.deterministic.signals import window_of
from ptadensity.core.layout.placement import ABSENT, Placement, place_process
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.evaluate import ProcessPrior, evaluate_process
from ptadensity.core.parameters.naming import Parameter, check_unique, parameters_of, to_named
from ptadensity.core.reduction.process_bases import bases_in_pulsars
from ptadensity.core.reduction.screening import twins_among
from ptadensity.core.white.resolve import UNUSED_VALUES, ResolvedWhite, resolve_white
from ptadensity.parts.bases.basis import Basis, toa_factors
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.fourier import chromatic_factor, waves
from ptadensity.parts.correlations import checked_matrix
from ptadensity.parts.part_lists import ModelPart, check_terms, white_parts
from ptadensity.parts.waveforms.signals import EPOCH
from ptadensity.pulsars.findings import Finding, report
from ptadensity.pulsars.limits import check_count, check_size
from ptadensity.pulsars.noise.noise_dictionary import noise_values, without_white_values
from ptadensity.pulsars.noise.noise_terms import covariance_of
from ptadensity.pulsars.noise.white_noise import Equad, draw_noise
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.solar_system import radio_frequencies
from ptadensity.pulsars.suspects import toa_findings
from ptadensity.pulsars.wideband import with_all_residuals

FIRST_TOA = 53000 * DAY
RADIO_FREQUENCIES = (800.0, 1400.0, 2300.0)  # MHz
DISTANCE = (1.0, 0.2)  # kpc
ATTEMPTS = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A simulated array.

    Attributes:
        pulsars: The data, for `reduce` or `build_model`.
        truth: The value of every parameter that is not fixed, by flat name.
        signals: For each process or signal, and each pulsar that has it, its (n,) delays in the residuals, s.

    >>> import ptadensity as pta
    >>> pta.simulate(0, pulsars=1).signals["gw"]["SIM0000"].shape
    (183,)
    """

    pulsars: tuple[Pulsar, ...]
    truth: dict[str, float]
    signals: dict[str, dict[str, np.ndarray]]


def simulate(
    seed: int,
    processes: Sequence[ModelPart] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    pulsars: int | Sequence[Pulsar] = 20,
    years: float = 15.0,
    cadence_days: float = 30.0,
    uncertainty: float = 5e-7,
    equad: Equad = None,
    allow_suspect: bool = False,
) -> Simulation:
    """An isotropic array with jittered TOAs, white noise, a quadratic timing model and the given processes.

        residuals = white noise + sum over processes of F a + sum over signals of their delays,    a ~ p(a | eta)

    The pulsars are named SIM0000, SIM0001 and so on, start at MJD 53000, and are at 1 +- 0.2 kpc.

    Args:
        seed: Fixes everything that is random.
        processes: The processes and signals to inject; by default those of the NANOGrav 15-year analysis. With a
            `white_noise`, the white noise is drawn at its true values, which become the pulsars' noise values.
        values: True parameters, by flat name or as entries of `eta` or `theta` (one number serves every pulsar).
            The others are drawn from their priors.
        pulsars: The number of pulsars. Or an array to copy, whose residuals are drawn anew with its own white noise;
            the next three arguments are then unused.
        years: The span of the observations.
        cadence_days: The mean time between TOAs.
        uncertainty: Every TOA's white noise, s.
        equad: For an array to copy, as in `reduce`.
        allow_suspect: Whether to copy an array that has one pulsar under two names.

    >>> import ptadensity as pta
    >>> array = pta.simulate(0, values={"gw_log10_A": -14.5, "gw_gamma": 13 / 3}, pulsars=3)
    >>> array.pulsars[0], array.truth["gw_log10_A"]
    (Pulsar('SIM0000', 183 TOAs), -14.5)
    """
    parts = processes
    processes, waveforms = check_terms(parts)
    schedule, priors, draws = np.random.default_rng(seed).spawn(3)
    is_copy = isinstance(pulsars, Sequence)
    if isinstance(pulsars, Sequence):
        array = list(checked_pulsars(pulsars))
    else:
        array = white_array(schedule, pulsars, years, cadence_days, uncertainty)
    white = resolve_white(white_parts(parts), array, equad if is_copy else None)
    names = [pulsar.name for pulsar in array]
    positions = np.array([pulsar.position for pulsar in array])
    bases = {p.name: bases_in_pulsars(p, array) for p in processes}
    values = values or {}
    with jax.enable_x64():
        placements = [place_process(p, bases[p.name], names, positions, np.dtype(float)) for p in processes]
        parameters = (*parameters_of(placements), *white.parameters)
        placed = place(waveforms, array) if waveforms else Placed()
        everything = check_unique([*parameters, *placed.parameters])
        refuse_unknown(values, [str(name) for p in everything for name in (p.key, *p.names.flat)], "parameter")
        eta = _true_values(priors, parameters, values)
        theta = _true_signals(priors, placed, values, array) if waveforms else {}
        if is_copy or white.parts:
            array = _redrawn(schedule, array, white.at(to_named(white.parameters, eta)), allow_suspect)
        signals = {p.name: _draw(draws, p, bases[p.name], eta, array) for p in placements}
        signals |= {source.signal.name: signal_delays(source, theta, array) for source in placed.sources}
    return Simulation(
        pulsars=tuple(
            replace(pulsar, residuals=pulsar.residuals + sum(signal.get(pulsar.name, 0) for signal in signals.values()))
            for pulsar in array
        ),
        truth={name: float(value) for name, value in to_named(everything, eta | theta).items()},
        signals=signals,
    )


def _redrawn(
    random: np.random.Generator, pulsars: Sequence[Pulsar], white: ResolvedWhite, allow_suspect: bool
) -> list[Pulsar]:
    """The pulsars with white noise for residuals. Their old residuals play no part, and are not screened."""
    redrawn = []
    findings: list[Finding] = []
    for pulsar, terms, of_noise in zip(pulsars, white.terms, white.findings, strict=True):
        noise = covariance_of(pulsar, terms)
        jumps = np.append(np.zeros(len(pulsar.toas)), noise.dm_jumps)
        pulsar = with_all_residuals(pulsar, draw_noise(random, noise) - jumps)
        if white.parts:
            pulsar = replace(pulsar, noise={**without_white_values(pulsar).noise, **noise_values(pulsar, terms)})
        redrawn.append(pulsar)
        findings += [*toa_findings(pulsar), *(each for each in of_noise if each.kind != UNUSED_VALUES)]
    report([*findings, *twins_among(pulsars)], allow_suspect=allow_suspect)
    return redrawn


def white_array(
    random: np.random.Generator, pulsars: int, years: float, cadence_days: float, uncertainty: float
) -> list[Pulsar]:
    if not isinstance(pulsars, Integral) or pulsars < 1 or not min(years, cadence_days, uncertainty) > 0:
        raise InputError("pulsars must be a positive integer, and years, cadence_days and uncertainty positive")
    if (count := int(min(1e18, years * YEAR / (cadence_days * DAY))) + 1) < 5:
        raise InputError(f"{years:g} years at a cadence of {cadence_days:g} days give only {count} TOAs")
    check_count(pulsars, "the simulation")
    check_size(count, pulsars, "the simulation, with a column for each pulsar")
    return [_white_pulsar(random, f"SIM{i:04d}", count, years * YEAR, uncertainty) for i in range(pulsars)]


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
        distance=DISTANCE,
    )


def _true_values(random: np.random.Generator, parameters: Sequence[Parameter], values: Mapping[str, ArrayLike]) -> dict:
    eta: dict = {}
    for p in parameters:
        normals = random.normal(size=p.shape)
        chosen = values[p.key] if p.key in values else hyperprior.draw(p, jax.numpy.asarray(normals), eta)
        try:
            array = np.array(np.broadcast_to(chosen, p.shape), float)
        except (TypeError, ValueError):
            raise InputError(f"{p.key} must be a number or an array of shape {p.shape}") from None
        for index, name in np.ndenumerate(p.names):
            array[index] = finite_number(values.get(name, array[index]), name)
        eta[p.key] = array
    return eta


def _true_signals(
    random: np.random.Generator, placed: Placed, values: Mapping[str, ArrayLike], array: Sequence[Pulsar]
) -> dict:
    """What is not given is drawn again until every binary stays in its band."""
    window, dtype = window_of([source.signal for source in placed.sources], array), np.dtype(float)
    prior = SignalPrior(placed, window.end - EPOCH, {})
    for _ in range(ATTEMPTS):
        if prior.in_band(theta := _true_values(random, placed.parameters, values), dtype):
            return theta
    raise InputError("with these values a binary merges, or leaves its prior's band, before the extended window ends")


def signal_delays(source: Source, theta: dict, array: Sequence[Pulsar]) -> dict[str, np.ndarray]:
    """s, in each pulsar that sees the signal."""
    signal, indices = source.signal, np.flatnonzero(source.members)
    members = [array[i] for i in indices.tolist()]
    longest = max(len(pulsar.toas) for pulsar in members)

    def padded(function: Callable[[Pulsar], np.ndarray]) -> np.ndarray:
        return np.array([function(pulsar)[np.arange(longest) % len(pulsar.toas)] for pulsar in members])

    times, radio = padded(lambda pulsar: pulsar.toas), padded(partial(_radio, signal.chromatic_index))
    delays = jax.jit(lambda theta, times, *others: source.delays(theta, times, indices, *others))
    seconds = np.asarray(delays(theta, times - EPOCH, radio, signal.columns and padded(signal.columns))) * NANOSECOND
    if not np.isfinite(seconds).all():
        raise InputError(f"{signal.name}: the waveform is NaN or infinite at these values")
    seconds *= chromatic_factor(signal.chromatic_index, radio)
    return {pulsar.name: own[: len(pulsar.toas)] for pulsar, own in zip(members, seconds, strict=True)}


def _radio(chromatic_index: float, pulsar: Pulsar) -> np.ndarray:
    if chromatic_index:
        return radio_frequencies(pulsar)
    return np.full(len(pulsar.toas), np.nan) if pulsar.radio_frequencies is None else pulsar.radio_frequencies


def _draw(
    random: np.random.Generator, placement: Placement, bases: Mapping[str, Basis], eta: dict, array: Sequence[Pulsar]
) -> dict[str, np.ndarray]:
    """The process's delays, s, at the TOAs of each pulsar that has it."""
    # One program compiles faster than its operations do one by one, but would not see a user's function change.
    prior, deviations = (_prior_at if holds_users_code(placement) else jit_unoptimized(_prior_at))(placement, eta)
    independent = np.asarray(deviations) * _unit_draw(random, placement, prior) * (placement.indices != ABSENT)
    coefficients = np.asarray(placement.to_own_units(prior.unmixed(independent))) * NANOSECOND  # type: ignore[arg-type]
    if not np.isfinite(coefficients).all():
        raise InputError(f"{placement.name}: its variances are NaN or infinite at these values, or not a covariance")
    delays = {}
    for row, i in enumerate(placement.pulsars):
        pulsar = array[i]
        basis = bases[pulsar.name]
        matrix = basis.at(pulsar) if isinstance(basis, CustomBasis) else waves(placement.frequencies[row], pulsar.toas)
        index = eta[f"{placement.name}_idx"][row] if placement.process.index_prior else basis.chromatic_index
        factors = toa_factors(pulsar, index, basis.selection, solar_wind=placement.process.solar_wind)
        delays[pulsar.name] = factors * (matrix @ coefficients[row, : matrix.shape[1]])
    return delays


def _prior_at(placement: Placement, eta: dict) -> tuple[ProcessPrior, jax.Array]:
    prior = evaluate_process(placement, eta)
    return prior, prior.deviations


def _unit_draw(
    random: np.random.Generator, placement: Placement, prior: ProcessPrior
) -> Float[np.ndarray, "members width"]:
    """Coefficients in units of the spectrum."""
    members, width = placement.indices.shape
    distribution = placement.process.distribution
    matrix = np.asarray(prior.correlation.matrix if prior.correlation else np.eye(members), float)
    matrix = checked_matrix(matrix, members, prior.name) if matrix.any() else matrix  # all may have dropped out
    if distribution is None:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ random.normal(size=(members, width))
    if distribution.draw is None:
        raise InputError(f"{prior.name}: its distribution needs a `draw` function to be simulated")
    shape = {name: float(value) for name, value in prior.shape_parameters.items()}
    return np.reshape(distribution.draw(random, matrix, width, **shape), (members, width))
