"""Read ready-made Fourier products: `names`, `positions`, `tspan`, `FNF` and `FNr` in an .npz file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ptadensity.errors import InputError
from ptadensity.files.archive import checked_positions, real_array
from ptadensity.fourier.basis import Basis
from ptadensity.fourier.from_products import root_of_products
from ptadensity.fourier.reduction import Reduction


def parse_products(arrays: Mapping[str, np.ndarray], path: Path) -> Reduction:
    if "names" not in arrays or arrays["names"].ndim != 1 or arrays["names"].dtype.kind not in "US":
        raise InputError(f"{path}: 'names' must be a list of the pulsars' names")
    names = tuple(n.decode(errors="replace") if isinstance(n, bytes) else n for n in arrays["names"].tolist())
    positions = checked_positions(arrays, names, path)
    span = float(real_array(arrays, "tspan", (), path))
    if not 1e5 < span < np.inf:
        raise InputError(f"{path}: 'tspan' must be the span in seconds, not {span:g}")
    overlaps = real_array(arrays, "FNr", (len(names), None), path)
    columns = overlaps.shape[1]
    if columns == 0 or columns % 2:
        raise InputError(f"{path}: 'FNr' has {columns} columns, but needs a sine and a cosine for each frequency")
    grams = real_array(arrays, "FNF", (len(names), columns, columns), path)
    if arrays["FNF"].dtype != np.float64:
        raise InputError(f"{path}: 'FNF' holds {arrays['FNF'].dtype}; it is too ill-conditioned for less than float64")
    reduced = [root_of_products(g, o, f"{path}: pulsar {n}") for g, o, n in zip(grams, overlaps, names, strict=True)]
    return Reduction(
        roots=tuple(root for root, _ in reduced),
        projections=tuple(projection for _, projection in reduced),
        positions=positions / np.linalg.norm(positions, axis=1, keepdims=True),
        names=names,
        bases=((Basis(span, columns // 2),),) * len(names),
        span=span,
    )
