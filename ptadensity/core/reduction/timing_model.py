"""Marginalize a pulsar's timing model, by projecting its columns out."""

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError

# A combination of M's unit-norm columns that is shorter than this is round-off, not a timing parameter.
TIMING_RANK_TOLERANCE = 1e-13
QUADRATIC_TOLERANCE = 1e-3  # the share of a quadratic that a timing model with F0 and F1 may leave


def marginalize(whitened: Float[np.ndarray, "rows columns"], timing: int, where: str) -> tuple[np.ndarray, bool]:
    """The part of whitened [F | r] that is orthogonal to M, in few rows, and whether M fits a quadratic in time.

    `whitened` is from `compressed_columns`, and its first `timing` columns are M. It is overwritten.
    """
    from scipy.linalg import qr

    _normalize(whitened[:, :timing])
    _, upper = qr(whitened, mode="raw", overwrite_a=True, check_finite=False)
    # Where M is rank-deficient, some of the first rows belong to the complement of its span.
    left, singular, _ = np.linalg.svd(upper[:timing, :timing])
    rank = np.count_nonzero(singular > TIMING_RANK_TOLERANCE)
    if rank >= len(whitened):
        raise InputError(f"{where}: {rank} timing parameters leave nothing of its {len(whitened)} TOAs")
    rest = np.vstack([left[:, rank:].T @ upper[:timing, timing:], upper[timing:, timing:]])
    left_over = np.linalg.norm(rest[:, -3:], axis=0) / np.linalg.norm(upper[:, -3:], axis=0)
    return rest[:, :-3], bool(left_over.max() < QUADRATIC_TOLERANCE)


def timing_directions(design: Float[np.ndarray, "toas timing"]) -> Float[np.ndarray, "toas rank"]:
    """Orthonormal columns that span the whitened M, which is overwritten."""
    _normalize(design)
    return orthonormal_span(design)


def orthonormal_span(columns: Float[np.ndarray, "toas timing"]) -> Float[np.ndarray, "toas rank"]:
    """An orthonormal basis for columns that are at most of unit length. They are overwritten."""
    from scipy.linalg import qr

    if not columns.size:
        return columns
    vectors, upper = qr(columns, mode="economic", overwrite_a=True, check_finite=False)
    left, singular, _ = np.linalg.svd(upper, full_matrices=False)
    return vectors @ left[:, singular > TIMING_RANK_TOLERANCE]


def _normalize(columns: np.ndarray) -> None:
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    columns /= np.where(norms > 0, norms, 1.0)
