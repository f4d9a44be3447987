"""Give a model's signals the rows of its data."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ptadensity.core.deterministic.accuracy import basis_errors
from ptadensity.core.deterministic.placement import place
from ptadensity.core.deterministic.prior import signal_prior
from ptadensity.core.deterministic.projection import Projection, PulsarAtToas, TaperedProjection, ToaProjection
from ptadensity.core.deterministic.rows import ResidualMap, TaperedRows, tapered_rows
from ptadensity.core.deterministic.signals import Signals, window_of
from ptadensity.core.reduction.directions import Directions
from ptadensity.parts.waveforms.signals import EPOCH, Signal
from ptadensity.pulsars.pulsar import Pulsar


def place_signals(signals: Sequence[Signal], pulsars: Sequence[Pulsar], dtype: np.dtype, time_domain: bool) -> Signals:
    """The signals of an array, with their parameters and priors, but as yet no projections."""
    placed, window = place(signals, pulsars), window_of(signals, pulsars)
    prior = signal_prior(placed, window.end - EPOCH, dtype)
    sharp = [source for source in placed.sources if time_domain or not source.signal.max_frequency]
    at_toas = np.any([np.zeros(len(pulsars), bool), *(source.members for source in sharp)], axis=0)
    tapered = [source for source in placed.sources if (source.members & ~at_toas).any()]
    errors = basis_errors(tapered, prior, window, dtype)
    return Signals(prior=prior, window=window, errors=errors, dtype=dtype, at_toas=at_toas, projections=())


def project_signals(
    signals: Signals,
    pulsars: Sequence[Pulsar],
    directions_of: Callable[[int], Directions],
    rows: int,
    use_map: Callable[[int, ResidualMap], None],
) -> Signals:
    """The signals with their projections on the model's rows, for zero residuals.

    Each pulsar that sees a signal hands its `ResidualMap` to `use_map`. Those of a whole array may not fit in memory.
    """
    sources, dtype = signals.placed.sources, signals.dtype
    tapered: dict[int, TaperedRows] = {}
    at_toas: dict[int, PulsarAtToas] = {}
    for i, pulsar in enumerate(pulsars):
        if signals.at_toas[i]:
            directions = directions_of(i)
            at_toas[i] = PulsarAtToas.of(directions, dtype)
            use_map(i, ResidualMap(directions, None))
        elif any(source.members[i] for source in sources):
            tolerance = float(np.finfo(dtype).eps) / 2
            tapered[i], residual_map = tapered_rows(directions_of(i), pulsar, i, sources, signals.window, tolerance)
            use_map(i, residual_map)
    projections: list[Projection] = []
    if tapered:
        projections.append(TaperedProjection.of(tapered, signals.window, rows, dtype))
    if at_toas:
        projection = ToaProjection.of(list(at_toas), pulsars, sources, rows, dtype)
        projections.append(replace(projection, members=tuple(at_toas.values())))
    return replace(signals, projections=tuple(projections))
