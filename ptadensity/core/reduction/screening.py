"""Gather all that is suspect in data for a model. `inspect` lists it, and an analysis warns of it or refuses."""

from collections.abc import Iterator, Sequence

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.process_bases import bases_in_pulsars
from ptadensity.core.reduction.spans import spans_of
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.reduction.unexplained import reduced_findings, residual_findings
from ptadensity.core.reduction.unmatched import unmatched_findings
from ptadensity.core.reduction.unmodelled import unmodelled_findings
from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.pulsars.findings import Finding
from ptadensity.pulsars.noise.noise_dictionary import dictionary_terms
from ptadensity.pulsars.noise.noise_terms import Term, covariance_of
from ptadensity.pulsars.noise.white_noise import Equad, check_equad
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.suspects import quadratic_findings, span_findings, timing_position, toa_findings
from ptadensity.pulsars.twins import twin_findings


def findings_of(
    data: Reduction | Sequence[Pulsar],
    processes: Sequence[Process],
    signals: Sequence[Signal] = (),
    *,
    equad: Equad = None,
    go_on: bool = False,
    examined: Sequence[tuple[Sequence[Term], Sequence[Finding]]] | None = None,
) -> list[Finding]:
    """All that is suspect in a reduction, or in checked pulsars, for a model with these parts.

    With `go_on`, a pulsar's bad noise values are a finding and not an error.

    `examined` holds each pulsar's terms of white noise and what is suspect in them, if those are known.
    Whether pulsars' timing models fit a quadratic is found only when they are reduced, and is reported then.
    """
    if isinstance(data, Reduction):
        return list(_of_reduction(data, processes))
    check_equad(equad)
    names = [pulsar.name for pulsar in data]
    span, _ = spans_of(data)
    bases = [(process, bases_in_pulsars(process, data)) for process in processes]
    modelled = [[(process, basis[name]) for process, basis in bases if name in basis] for name in names]
    # A dip or a glitch can be of any size, and no Fourier basis holds it.
    refuse = all(signal.max_frequency for signal in signals)

    findings: list[Finding] = []
    for i, (pulsar, own) in enumerate(zip(data, modelled, strict=True)):
        findings += toa_findings(pulsar)
        try:
            terms, of_noise = examined[i] if examined else dictionary_terms(pulsar, equad)
            noise = covariance_of(pulsar, terms)
            findings += [*of_noise, *residual_findings(pulsar, noise, span, own, refuse=refuse)]
        except InputError as error:
            if not go_on:
                raise
            findings.append(failure(error))
    for process, members in bases:
        findings += unmatched_findings(process, [pulsar for pulsar in data if pulsar.name in members])
    findings += unmodelled_findings(data, [[process for process, _ in own] for own in modelled], signals)
    return findings + list(twins_among(data))


def twins_among(pulsars: Sequence[Pulsar]) -> Iterator[Finding]:
    """The findings of pulsars that seem to be one pulsar under two names."""
    names, positions = [pulsar.name for pulsar in pulsars], np.array([pulsar.position for pulsar in pulsars])
    return twin_findings(names, positions, [timing_position(pulsar) for pulsar in pulsars])


def failure(error: InputError) -> Finding:
    """An error, in a list of findings."""
    return Finding("failure", (), f"cannot be analysed: {error}")


def _of_reduction(data: Reduction, processes: Sequence[Process]) -> Iterator[Finding]:
    for i, name in enumerate(data.names):
        if data.pulsar_spans is not None:
            yield from span_findings(name, data.pulsar_spans[i])
        if data.fits_quadratic is not None:
            yield from quadratic_findings(name, data.fits_quadratic[i])
        root, projection = np.asarray(data.roots[i], float), np.asarray(data.projections[i], float)
        yield from reduced_findings(name, root, projection, data.bases[i], processes)
    yield from twin_findings(data.names, np.asarray(data.positions, float))
