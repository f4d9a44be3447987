"""Square roots of ready-made inner products."""

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import triangularize

# How far below zero, on a unit diagonal, round-off in the products may have pushed an eigenvalue.
ROUND_OFF_LIMIT = 1e-5


def root_of_products(gram: np.ndarray, overlap: np.ndarray, where: str) -> tuple[np.ndarray, np.ndarray]:
    """(R, y) from F' N~^-1 F (1/s^2) and F' N~^-1 r (1/s), without the directions that are round-off."""
    if not (np.isfinite(gram).all() and np.isfinite(overlap).all()):
        raise InputError(f"{where}: the products hold NaN or infinite values")
    if (np.diagonal(gram) < 0).any() or not np.diagonal(gram).any():
        raise InputError(f"{where}: the diagonal of FNF must be positive")
    if np.diagonal(gram).max() < 1e3:  # a white noise of 30 ms after averaging every TOA
        raise InputError(f"{where}: FNF is at most {np.diagonal(gram).max():.2g}; give it in 1/s^2, and FNr in 1/s")
    scale = np.sqrt(np.where(np.diagonal(gram) > 0, np.diagonal(gram), 1.0))
    scaled = gram / np.outer(scale, scale)
    if np.abs(scaled - scaled.T).max() > ROUND_OFF_LIMIT:
        raise InputError(f"{where}: FNF is not symmetric")
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if values[0] < -ROUND_OFF_LIMIT:
        raise InputError(f"{where}: FNF has a negative eigenvalue ({values[0]:.2g} on a unit diagonal)")
    # The most negative eigenvalue shows the size of the round-off.
    keep = values > max(-2 * values[0], len(values) * np.finfo(float).eps * values[-1])
    singular, rows = np.sqrt(values[keep]), vectors[:, keep].T
    return triangularize(singular[:, None] * rows * scale, rows @ (overlap / scale) / singular)
