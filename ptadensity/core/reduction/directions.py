"""The directions among a pulsar's whitened TOAs that the rows of R stand for.

With W'W = N^-1, a reduction is the factorization W F = Q R + (a part along W M), and y = Q' W r. It does not keep Q,
which is as long as the data. But other residuals, and a deterministic signal, can be put in the same rows only by Q.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.timing_model import timing_directions
from ptadensity.parts.bases.basis import Basis, matrix_by_rows
from ptadensity.pulsars.noise.white_noise import WhiteCovariance, whiten, whitened
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.wideband import all_design

MISMATCH = 1e-3  # in S, of columns of unit length. A timing model that is nearly degenerate explains less.


class Directions(NamedTuple):
    """Orthonormal directions among a pulsar's whitened TOAs: those of its timing model, and of R's rows."""

    noise: WhiteCovariance
    timing: Float[np.ndarray, "toas timing"]  # they span W M
    rows: Float[np.ndarray, "toas rows"]  # Q

    def whitened(self, columns: np.ndarray) -> Float[np.ndarray, "toas count"]:
        return whitened(self.noise, columns)

    def remainder(self, white: Float[np.ndarray, "toas count"]) -> Float[np.ndarray, "toas count"]:
        """The part that is along none of the directions, which neither the timing model nor a process can make."""
        white = white - self.timing @ (self.timing.T @ white)
        return white - self.rows @ (self.rows.T @ white)


def directions_of(
    pulsar: Pulsar, noise: WhiteCovariance, bases: Sequence[Basis], root: Float[np.ndarray, "rows columns"]
) -> Directions:
    """Find Q from the R that the pulsar was reduced to, on these bases."""
    design = all_design(pulsar)
    whiten(noise, design)
    timing = timing_directions(design)
    columns = whitened(noise, basis_columns(pulsar, bases))
    return Directions(noise, timing, row_directions(pulsar, timing, columns, np.linalg.norm(columns, axis=0), root))


def basis_columns(pulsar: Pulsar, bases: Sequence[Basis]) -> Float[np.ndarray, "toas columns"]:
    """The matrix F: all of a pulsar's bases at its TOAs, side by side."""
    return np.hstack([np.zeros((len(pulsar.toas), 0)), *(matrix_by_rows(each, pulsar)(slice(None)) for each in bases)])


def row_directions(
    pulsar: Pulsar,
    timing: Float[np.ndarray, "toas timing"],
    columns: Float[np.ndarray, "toas columns"],
    norms: Float[np.ndarray, " columns"],
    root: Float[np.ndarray, "rows columns"],
) -> Float[np.ndarray, "toas rows"]:
    """The directions Q of R's rows, from the timing model's directions, and W F with its columns' norms.

    Where R = U S V', the columns of W F V are, apart from the timing model, those of Q U times S. Making them
    orthonormal in order of falling S gives Q U without a division, and so is stable when R is singular.
    """
    from scipy.linalg import qr

    if not columns.size:
        return np.zeros((len(timing), len(root)))
    norms = np.where(norms > 0, norms, 1)
    left, singular, right = np.linalg.svd(root / norms, full_matrices=False)
    vectors, upper = qr(np.hstack([timing, columns / norms @ right.T]), mode="economic", check_finite=False)
    signs = np.where(np.diagonal(upper) < 0, -1.0, 1.0)
    after_timing = slice(timing.shape[1], None)
    found_singular = (signs[:, None] * upper)[after_timing, after_timing]  # S, if R is of these columns
    if np.abs(found_singular - np.diag(singular)).max() > MISMATCH:
        raise InputError(f"{describe(pulsar)}: its arrays have been changed since the model was built; build it again")
    return (vectors * signs)[:, after_timing] @ left.T
