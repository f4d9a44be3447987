"""Check that two models are of the same data, as a Bayes factor needs.

Models on different bases have different R and y. But for any column f that both have, f' N^-1 f = |R f|^2 and
f' N^-1 r = (R f)' y are the same, if the TOAs, the residuals r and the white noise N are.
"""

import warnings
from collections.abc import Hashable

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError, InputWarning
from ptadensity._base.pytrees import value_key
from ptadensity.model.model import Model, raw_baseline
from ptadensity.pulsars.findings import listed

TOLERANCE = 1e-5  # of the largest such product, and a hundred times float32's rounding


def has_white_part(*models: Model) -> bool:
    return any(model.density.white is not None for model in models)


def baseline_gap(first: Model, second: Model) -> float:
    """What to add to ln Z(first) - ln Z(second), so that both are relative to the same likelihood.

    Where white noise is a part of either model, the data are the residuals alone, and those are checked here.
    """
    if not has_white_part(first, second):
        return 0.0
    (of_first, first_squares), (of_second, second_squares) = raw_baseline(first), raw_baseline(second)
    for pulsar, *squares in zip(first.pulsars, first_squares, second_squares, strict=True):
        if abs(squares[0] - squares[1]) > TOLERANCE * max(squares):
            raise InputError(
                f"the models have different TOAs or residuals in {pulsar}, and a Bayes factor needs the same data"
            )
    return of_first - of_second


def check_same_data(first: Model, second: Model) -> None:
    """The models have the same pulsars. Those in which they share no Fourier column cannot be checked."""
    models = first, second
    roots = [np.asarray(model.roots, float) for model in models]
    projections = [np.asarray(model.projections, float) for model in models]
    unchecked = []
    for i, pulsar in enumerate(first.pulsars):
        columns = [_fourier_columns(model, pulsar) for model in models]
        shared = [key for key in columns[0] if key in columns[1]]
        if not shared:
            unchecked.append(pulsar)
            continue
        whitened = [root[i][:, [own[key] for key in shared]] for root, own in zip(roots, columns, strict=True)]
        if not _agree(whitened[0], projections[0][i], whitened[1], projections[1][i]):
            raise InputError(
                f"the models have different TOAs, residuals or white noise in {pulsar}, and a Bayes factor needs the "
                "same data"
            )
    if unchecked:
        message = f"the models share no Fourier basis in {listed(unchecked)}, so it is not checked that the data agree"
        warnings.warn(message, InputWarning, stacklevel=4)


def _fourier_columns(model: Model, pulsar: str) -> dict[Hashable, int]:
    """The index of each plain sine and cosine among the pulsar's columns, by what it is."""
    columns: dict[Hashable, int] = {}
    for placement in model.placements:
        process = placement.process
        if pulsar not in placement.names or process.basis is not None or process.cutoff is not None:
            continue
        if process.index_prior or process.solar_wind:
            continue
        row = placement.names.index(pulsar)
        for k, index in enumerate(placement.indices[row, : 2 * placement.counts[row]]):
            frequency = placement.frequencies[row, k // 2]
            columns[f"{frequency:.12e}", k % 2, process.chromatic_index, value_key(process.selection)] = int(index)
    return columns


def _agree(
    columns: Float[np.ndarray, "rows shared"],
    projection: Float[np.ndarray, " rows"],
    other_columns: Float[np.ndarray, "other_rows shared"],
    other_projection: Float[np.ndarray, " other_rows"],
) -> bool:
    norms = np.linalg.norm(columns, axis=0)
    other_norms = np.linalg.norm(other_columns, axis=0)
    allowed = TOLERANCE * norms.max()
    residual_size = 1 + max(np.linalg.norm(projection), np.linalg.norm(other_projection))
    same_noise = np.abs(norms - other_norms).max() <= allowed
    same_residuals = np.abs(projection @ columns - other_projection @ other_columns).max() <= allowed * residual_size
    return bool(same_noise and same_residuals)
