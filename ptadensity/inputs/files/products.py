"""Read ready-made Fourier products from an .npz file: inner products, or moments under a reference prior."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.reduction.from_moments import ROUND_OFF, root_of_moments
from ptadensity.core.reduction.from_products import root_of_products
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.archive import checked_positions, real_array
from ptadensity.parts.bases.fourier import FourierBasis

Roots = list[tuple[np.ndarray, np.ndarray]]


def parse_products(arrays: Mapping[str, np.ndarray], path: Path) -> Reduction:
    if "names" not in arrays or arrays["names"].ndim != 1 or arrays["names"].dtype.kind not in "US":
        raise InputError(f"{path}: 'names' must be a list of the pulsars' names")
    names = tuple(n.decode(errors="replace") if isinstance(n, bytes) else n for n in arrays["names"].tolist())
    positions = checked_positions(arrays, names, path)
    span = float(real_array(arrays, "tspan", (), path))
    if not 1e5 < span < np.inf:
        raise InputError(f"{path}: 'tspan' must be the span in seconds, not {span:g}")
    start = float(real_array(arrays, "tstart", (), path)) if "tstart" in arrays else None
    if start is not None and (not np.isfinite(start) or 3e4 < start < 1e5):
        raise InputError(f"{path}: 'tstart' must be the first TOA in seconds, not {start:g}")
    if "FNF" in arrays and "covariance" in arrays:
        raise InputError(f"{path}: holds both 'FNF' and 'covariance'; keep the one that is to be used")
    reduced = (_from_moments if {"mean", "covariance"} & set(arrays) else _from_products)(arrays, names, path)
    return Reduction(
        roots=tuple(root for root, _ in reduced),
        projections=tuple(projection for _, projection in reduced),
        positions=positions / np.linalg.norm(positions, axis=1, keepdims=True),
        names=names,
        bases=((FourierBasis(span, reduced[0][0].shape[1] // 2),),) * len(names),
        span=span,
        start=start,
    )


def _from_products(arrays: Mapping[str, np.ndarray], names: Sequence[str], path: Path) -> Roots:
    overlaps, grams = _vectors_and_matrices(arrays, "FNr", "FNF", len(names), path)
    return [root_of_products(g, o, f"{path}: pulsar {n}") for g, o, n in zip(grams, overlaps, names, strict=True)]


def _from_moments(arrays: Mapping[str, np.ndarray], names: Sequence[str], path: Path) -> Roots:
    means, covariances = _vectors_and_matrices(arrays, "mean", "covariance", len(names), path)
    shape = means.shape[np.ndim(arrays.get("reference_variance", means)) == 1 :]
    references = np.broadcast_to(real_array(arrays, "reference_variance", shape, path), means.shape)
    rows = zip(means, covariances, references, names, strict=True)
    results = [root_of_moments(mean, matrix, prior, f"{path}: pulsar {name}") for mean, matrix, prior, name in rows]
    excess = np.array([result[2] for result in results])
    if excess.max() > ROUND_OFF:
        warnings.warn(
            f"{path}: in {np.sum(excess > ROUND_OFF)} pulsars the covariance exceeds the reference prior's, by up to "
            f"{100 * excess.max():.2g}% ({names[int(excess.argmax())]}), as sampling noise can make it; "
            "the data are taken to say nothing in those directions",
            InputWarning,
            stacklevel=1,
        )
    return [result[:2] for result in results]


def _vectors_and_matrices(
    arrays: Mapping[str, np.ndarray], vector: str, matrix: str, pulsars: int, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    vectors = real_array(arrays, vector, (pulsars, None), path)
    columns = vectors.shape[1]
    if columns == 0 or columns % 2:
        raise InputError(f"{path}: '{vector}' has {columns} columns, but needs a sine and a cosine for each frequency")
    matrices = real_array(arrays, matrix, (pulsars, columns, columns), path)
    if arrays[matrix].dtype != np.float64:
        raise InputError(
            f"{path}: '{matrix}' holds {arrays[matrix].dtype}; it is too ill-conditioned for less than float64"
        )
    return vectors, matrices
