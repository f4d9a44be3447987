"""A pulsar's timing model, split so that it is cheap to marginalize under any white noise. This is on the host.

Most of NANOGrav's columns are DMX windows. Each touches a few *visits*, the TOAs of one moment, and no two touch the
same one. Such columns are here called *bins*. They are orthogonal under every white noise, and are fitted one by one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptadensity.core.reduction.timing_model import orthonormal_span
from ptadensity.pulsars.noise.noise_terms import covariance_of, epochs_of
from ptadensity.pulsars.noise.white_noise import WhiteCovariance, log_determinant, sessions_of_epochs, whitened
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import all_design, all_residuals

# A tile holds whole bins, so a column that touches many sessions is left among the dense ones.
MOST_SESSIONS = 40  # that a bin may have: fewer than the visits of the smallest tile, which must otherwise grow
MOST_SHARE = 0.1  # or this share of its pulsar's sessions, if that is more
MOST_LAYERED = 8  # in place of both where ECORRs overlap, which keeps their tiles small
NO_BIN = -1

Matrix = Float[np.ndarray, "rows columns"]


class SplitTiming(NamedTuple):
    visits: Int[np.ndarray, " rows"]  # from 0: the rows in just the same epochs, or else within a second
    sessions: Int[np.ndarray, " rows"]  # from 0: the visits that epochs join
    bins: Int[np.ndarray, " rows"]  # from 0, or NO_BIN; the same in all of a session
    values: Float[np.ndarray, " rows"]  # of the row in its bin's column
    dense: Matrix  # independent columns that span the rest of the timing model

    def less_bins(self, noise: WhiteCovariance, white: Matrix) -> Matrix:
        """Whitened columns, less their parts along the whitened bins."""
        from scipy import sparse

        rows = np.flatnonzero(self.bins != NO_BIN)
        if not len(rows):
            return white
        units = whitened(noise, self.values)[rows, 0] / np.sqrt(self.bin_weights(noise))[self.bins[rows]]
        vectors = sparse.csr_array((units, (rows, self.bins[rows])), shape=(len(white), self.bins.max() + 1))
        return white - vectors @ (vectors.T @ white)

    def bin_weights(self, noise: WhiteCovariance) -> Float[np.ndarray, " bins"]:
        """x' N^-1 x of each bin's column x."""
        return np.bincount(self.bins + 1, whitened(noise, self.values)[:, 0] ** 2)[1:]


class WhiteOnly(NamedTuple):
    """A pulsar's fit by its timing model alone."""

    directions: Matrix  # orthonormal: the whitened dense columns, less the bins
    remainder: Float[np.ndarray, " rows"]  # the whitened residuals that the timing model leaves
    log_likelihood: float  # with it marginalized, up to a constant that the white noise does not change


def split_timing(pulsar: Pulsar, noise: WhiteCovariance) -> SplitTiming:
    """Split a pulsar's timing model into bins, such as DMX windows, and dense columns.

    Of `noise`, only the epochs matter.
    """
    visits, sessions = _visits(pulsar, noise)
    design = all_design(pulsar)
    touched = [np.unique(sessions[column != 0]) for column in design.T]
    bin_of_session = np.full(sessions.max() + 1, NO_BIN)
    most = max(MOST_SESSIONS, MOST_SHARE * len(bin_of_session)) if len(noise.epochs) == 1 else MOST_LAYERED
    chosen: list[int] = []
    for j in np.argsort(list(map(len, touched)), kind="stable").tolist():
        if 0 < len(touched[j]) <= most and np.all(bin_of_session[touched[j]] == NO_BIN):
            bin_of_session[touched[j]] = len(chosen)
            chosen.append(j)
    split = SplitTiming(visits, sessions, bin_of_session[sessions], design[:, chosen].sum(axis=1), design[:, :0])

    raw = covariance_of(pulsar, ())
    others = whitened(raw, np.delete(design, chosen, axis=1))
    norms = np.linalg.norm(others, axis=0)
    rest = split.less_bins(raw, others[:, norms > 0] / norms[norms > 0])
    return split._replace(dense=orthonormal_span(rest) * np.sqrt(raw.variances)[:, None])


def white_only(pulsar: Pulsar, timing: SplitTiming, noise: WhiteCovariance) -> WhiteOnly:
    """Fit a pulsar by its timing model alone, with ln L = -[|remainder|^2 + ln det N + ln det M' N^-1 M] / 2."""
    columns = np.column_stack([timing.dense, all_residuals(pulsar, noise.dm_jumps)])
    white = timing.less_bins(noise, whitened(noise, columns))
    directions, upper = np.linalg.qr(white[:, :-1])
    remainder = white[:, -1] - directions @ (directions.T @ white[:, -1])
    of_timing = np.log(timing.bin_weights(noise)).sum() + np.log(np.diagonal(upper) ** 2).sum()
    return WhiteOnly(directions, remainder, -float(remainder @ remainder + log_determinant(noise) + of_timing) / 2)


def _visits(pulsar: Pulsar, noise: WhiteCovariance) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Each row's visit, and its session. A DM measurement is a visit of its own, as its DMJUMP moves it alone."""
    count, epoch = len(pulsar.toas), noise.epochs.max(axis=0)
    sessions = np.append(sessions_of_epochs(noise), -1)[epoch]
    others = np.flatnonzero(epoch[:count] < 0)
    sessions[others] = sessions.max() + 1 + epochs_of(pulsar.toas[others])
    sessions[count:] = sessions.max() + 1 + np.arange(len(sessions) - count)
    return np.unique(np.vstack([sessions, noise.epochs]), axis=1, return_inverse=True)[1].ravel(), sessions
