"""A pulsar's whitened [M | F | r | a quadratic in time], rotated into few rows."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from ptadensity.parts.bases.basis import Basis, ToaRows, matrix_by_rows
from ptadensity.pulsars.noise.white_noise import EPOCH_SECONDS, WhiteCovariance, whiten
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import all_residuals, dm_design

BLOCK_ROWS = 1024  # so that a block stays in the cache
PANEL = 16  # columns that LAPACK factors at a time


def compressed_columns(
    pulsar: Pulsar, noise: WhiteCovariance, bases: Sequence[Basis]
) -> Float[np.ndarray, "rows columns"]:
    """Q' N^(-1/2) [M | F | r | t^2 t 1], for an orthogonal Q, less the rows that this makes zero.

    Most timing parameters, such as DMX windows, touch only a short stretch of time. So each stretch has its own QR,
    without the columns that are zero in it. This is as stable as one large QR.
    """
    from scipy.linalg.lapack import dgeqrt

    matrices = [matrix_by_rows(basis, pulsar) for basis in bases]
    times = (pulsar.toas - np.mean(pulsar.toas)) / np.ptp(pulsar.toas)
    timing = pulsar.design_matrix.shape[1]
    others = timing + np.arange(sum(basis.width for basis in bases) + 4)
    triangles = []
    for rows in _stretches(pulsar.toas):
        design = pulsar.design_matrix[rows]
        present = np.flatnonzero((design != 0).any(axis=0))
        parts = [design[:, present], *(matrix(rows) for matrix in matrices)]
        parts += [pulsar.residuals[rows, None], np.vander(times[rows], 3)]
        block = np.empty((len(design), len(present) + len(others)), order="F")
        np.concatenate(parts, axis=1, out=block)
        whiten(_restricted(noise, rows), block)
        factored = dgeqrt(min(PANEL, *block.shape), block, overwrite_a=True)[0]
        triangles.append(np.zeros((min(block.shape), timing + len(others)), order="F"))
        triangles[-1][:, np.append(present, others)] = np.triu(factored[: min(block.shape)])
    return np.asfortranarray(np.concatenate([*triangles, _of_dm_measurements(pulsar, noise, len(others))]))


def _of_dm_measurements(pulsar: Pulsar, noise: WhiteCovariance, others: int) -> Float[np.ndarray, "rows columns"]:
    """The whitened rows of a wideband pulsar's DM measurements, in which the bases and the quadratic are zero."""
    design, count = dm_design(pulsar), len(pulsar.toas)
    rest = np.zeros((len(design), others))
    rest[:, -4] = all_residuals(pulsar, noise.dm_jumps)[count:]
    return np.hstack([design, rest]) / np.sqrt(noise.variances[count:, None])


def _stretches(toas: np.ndarray) -> Iterator[ToaRows]:
    """The rows of successive stretches of time. They are cut only where no ECORR epoch can cross."""
    order = np.argsort(toas, kind="stable")
    in_order, times = bool(np.all(np.diff(order) == 1)), toas[order]
    ends = np.append(np.flatnonzero(times[1:] >= times[:-1] + EPOCH_SECONDS) + 1, len(toas))
    start = 0
    while start < len(toas):
        end = ends[np.searchsorted(ends, min(start + BLOCK_ROWS, len(toas)))]
        yield slice(start, end) if in_order else order[start:end]
        start = end


def _restricted(noise: WhiteCovariance, rows: ToaRows) -> WhiteCovariance:
    epochs = noise.epochs[:, rows]
    used = np.unique(epochs[epochs >= 0])
    numbers = np.where(epochs < 0, -1, np.searchsorted(used, epochs))
    return noise._replace(variances=noise.variances[rows], epochs=numbers, jitter=noise.jitter[used])
