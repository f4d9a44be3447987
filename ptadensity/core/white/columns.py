"""A pulsar's columns under its reference noise, in a form whose inner products are cheap under any other white noise.

The columns T are the dense timing model and the directions of R's rows. Under the reference noise they are
orthonormal, and orthogonal to the bins and to the residuals that they leave. So T' N^-1 T is near the identity wherever
the posterior is, and float32 keeps its digits.

Within a visit the columns change in few ways: with the radio frequency, and hardly with time. For a row i of visit v,

    T_i = means_v + features_i @ mixing + (a multiple of its bin's column, which changes no likelihood).

NANOGrav's 80 columns need about five features. What they leave out of the unit columns is below TOLERANCES.
Chromatic processes need about as many as they have columns. The features are then the columns' own deviations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptadensity.core.reduction.directions import basis_columns, row_directions
from ptadensity.core.white.timing import NO_BIN, SplitTiming, white_only
from ptadensity.parts.bases.basis import Basis
from ptadensity.pulsars.noise.white_noise import WhiteCovariance, log_determinant, unwhitened, whitened
from ptadensity.pulsars.pulsar import Pulsar

TOLERANCES = {"float32": 1e-5, "float64": 1e-9}
MOST_FEATURES = 24  # a pulsar that needs more, as for a chromatic process, keeps its columns at every TOA
LEAST_SPREAD = 1e-10  # of a bin's weight: with less of it within its visits, its column counts as constant in each


class ReferenceColumns(NamedTuple):
    """One pulsar's columns T and residuals under its reference noise, in seconds."""

    timing: SplitTiming  # whose bins have unit weight
    noise: WhiteCovariance
    means: Float[np.ndarray, "visits timing+rows"]
    features: Float[np.ndarray, "rows features"]
    mixing: Float[np.ndarray, "features timing+rows"] | None  # None stands for the identity
    residuals: Float[np.ndarray, " rows"]  # what the bins and T leave
    projection: Float[np.ndarray, " model_rows"]  # y
    misfit: float  # the chi-squared of those residuals, plus what ECORR adds to ln det N

    @property
    def timing_width(self) -> int:
        return self.timing.dense.shape[1]


def reference_columns(
    pulsar: Pulsar,
    timing: SplitTiming,
    noise: WhiteCovariance,
    bases: Sequence[Basis],
    root: Float[np.ndarray, "reduced_rows columns"],
    rotation: Float[np.ndarray, "model_rows reduced_rows"],
    dtype: np.dtype,
) -> ReferenceColumns:
    """A pulsar's columns T, split into the visits' means and a few features.

    `root` is the R that the pulsar was reduced to under `noise`, and `rotation` turns its rows into the model's.
    """
    timed, remainder, _ = white_only(pulsar, timing, noise)
    white = whitened(noise, basis_columns(pulsar, bases))
    norms = np.linalg.norm(white, axis=0)
    rows = row_directions(pulsar, timed, timing.less_bins(noise, white), norms, root)
    # A direction in which R is null is arbitrary, and may lie partly along the bins.
    directions = _orthonormal(timing.less_bins(noise, np.hstack([timed, rows @ rotation.T])))
    projection = directions[:, timed.shape[1] :].T @ remainder
    remainder = remainder - directions[:, timed.shape[1] :] @ projection

    bin_norms = np.sqrt(np.append(timing.bin_weights(noise), 1))  # the last serves the rows in no bin
    timing = timing._replace(values=timing.values / bin_norms[timing.bins])
    means, features, mixing = _by_visit(unwhitened(noise, directions), timing, 1 / noise.variances, dtype)
    misfit = remainder @ remainder + log_determinant(noise) - np.log(noise.variances).sum()
    residuals = unwhitened(noise, remainder[:, None])[:, 0]
    return ReferenceColumns(timing, noise, means, features, mixing, residuals, projection, float(misfit))


def _orthonormal(columns: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows columns"]:
    """The columns made orthonormal, with signs such that columns which are so already stay as they are."""
    vectors, upper = np.linalg.qr(columns)
    return vectors * np.where(np.diagonal(upper) < 0, -1, 1)


def _by_visit(
    columns: Float[np.ndarray, "rows columns"],
    timing: SplitTiming,
    weights: Float[np.ndarray, " rows"],
    dtype: np.dtype,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Split the columns into each visit's means, each row's features, and the mixing of those into columns."""
    visits = timing.visits
    bins = np.where(timing.bins == NO_BIN, timing.bins.max() + 1, timing.bins)
    both = np.column_stack([timing.values, columns])
    means = _sums(visits, weights, both) / np.bincount(visits, weights)[:, None]
    deviations = both - means[visits]

    # A bin's column changes with the radio frequency in its own way. Taking it out leaves what all bins share.
    overlaps = _sums(bins, weights * deviations[:, 0], deviations)
    varies = overlaps[:, 0] > LEAST_SPREAD * np.bincount(bins, weights * timing.values**2)
    slopes = overlaps[:, 1:] / np.where(varies, overlaps[:, 0], np.inf)[:, None]
    within = deviations[:, 1:] - deviations[:, :1] * slopes[bins]
    bin_of_visit = bins[np.unique(visits, return_index=True)[1]]
    means = means[:, 1:] - means[:, :1] * slopes[bin_of_visit]

    upper = np.linalg.qr(within * np.sqrt(weights)[:, None], mode="r")
    _, singular, mixing = np.linalg.svd(upper, full_matrices=False)
    mixing = mixing[singular > TOLERANCES[dtype.name]]
    return (means, within @ mixing.T, mixing) if len(mixing) <= MOST_FEATURES else (means, within, None)


def _sums(
    groups: Int[np.ndarray, " rows"], weights: Float[np.ndarray, " rows"], columns: Float[np.ndarray, "rows columns"]
) -> Float[np.ndarray, "groups columns"]:
    """The weighted sum of each column over the rows of each group."""
    from scipy import sparse

    return sparse.csr_array((weights, (groups, np.arange(len(groups))))) @ columns
