"""The reduction's own file format, described in docs/formats.md."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.checks import finite_array, finite_number, increasing, whole_number
from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.archive import checked_positions, real_array
from ptadensity.inputs.files.saving import new_file
from ptadensity.parts.bases.basis import Basis
from ptadensity.parts.bases.custom import CustomBasis, as_tuples
from ptadensity.parts.bases.fourier import FourierBasis
from ptadensity.parts.bases.sampled_index import IndexNodes
from ptadensity.pulsars.selections import selection_from_json

FORMAT = "ptadensity reduction"
VERSION = 2
EXTRAS = ("listed", "spans_selection", "solar_wind", "nodes")  # of a Fourier basis


def save_reduction(reduction: Reduction, path: str | os.PathLike[str]) -> None:
    """Write `reduction` to a new file, which `read` opens. An existing file is never replaced.

    >>> import tempfile
    >>> import ptadensity as pta
    >>> reduction = pta.reduce(pta.simulate(0, pulsars=2).pulsars)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pta.save_reduction(reduction, f"{folder}/array.npz")
    ...     pta.read(f"{folder}/array.npz").names
    ('SIM0000', 'SIM0001')
    """
    if not isinstance(reduction, Reduction):
        raise InputError(f"expected a Reduction, not {type(reduction).__name__}; ptadensity.reduce makes one")
    header = {
        "format": FORMAT,
        "version": VERSION,
        "names": reduction.names,
        "span": reduction.span,
        "pulsar_spans": reduction.pulsar_spans,
        "start": reduction.start,
        "pulsar_starts": reduction.pulsar_starts,
        "fits_quadratic": reduction.fits_quadratic,
        "bases": [[_basis_to_json(basis) for basis in own] for own in reduction.bases],
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), "positions": reduction.positions}
    for i, (root, projection) in enumerate(zip(reduction.roots, reduction.projections, strict=True)):
        arrays |= {f"root_{i}": root, f"projection_{i}": projection}
    with new_file(Path(path)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def parse_reduction(arrays: Mapping[str, np.ndarray], path: Path) -> Reduction:
    damaged = InputError(f"{path}: the header of this saved reduction is damaged")
    try:
        header = json.loads(str(arrays["header"]))
        kind, version = header["format"], header["version"]
    except (KeyError, TypeError, ValueError):
        raise damaged from None
    if kind != FORMAT:
        raise InputError(f"{path}: holds {kind!r}, not a reduction")
    if version not in (1, VERSION):
        raise InputError(f"{path}: reduction format {version!r} is newer than this release reads; upgrade ptadensity")
    try:
        names, span = tuple(header["names"]), float(header["span"])
        spans, starts = (
            None if header.get(key) is None else tuple(map(float, header[key]))
            for key in ("pulsar_spans", "pulsar_starts")
        )
        fits = None if header.get("fits_quadratic") is None else tuple(map(bool, header["fits_quadratic"]))
        start = None if header.get("start") is None else float(header["start"])
        parse_basis = _basis_from_json if version == VERSION else _basis_from_version_1
        bases = tuple(tuple(map(parse_basis, own)) for own in header["bases"])
    except (KeyError, TypeError, ValueError):
        raise damaged from None
    if {len(bases), *(len(each or names) for each in (spans, starts, fits))} != {len(names)} or not 0 < span < np.inf:
        raise damaged
    positions = checked_positions(arrays, names, path)
    roots, projections = [], []
    for i, (name, own) in enumerate(zip(names, bases, strict=True)):
        roots.append(real_array(arrays, f"root_{i}", (None, sum(basis.width for basis in own)), path))
        projections.append(real_array(arrays, f"projection_{i}", (len(roots[i]),), path))
        if not (np.isfinite(roots[i]).all() and np.isfinite(projections[i]).all()):
            raise InputError(f"{path}: pulsar {name}: the reduction holds NaN or infinite values")
    return Reduction(
        roots=tuple(roots),
        projections=tuple(projections),
        positions=positions,
        names=names,
        bases=bases,
        span=span,
        pulsar_spans=spans,
        start=start,
        pulsar_starts=starts,
        fits_quadratic=fits,
    )


def _basis_to_json(basis: Basis) -> dict[str, Any]:
    selection = None if basis.selection is None else basis.selection.to_json()
    shared = {"chromatic_index": basis.chromatic_index, "selection": selection}
    if isinstance(basis, FourierBasis):
        extras = {
            key: value for key, value in asdict(replace(basis, selection=None)).items() if key in EXTRAS and value
        }
        # Its kind tells a reader that knows no extras to refuse it.
        kind = "general fourier" if extras else "fourier"
        return {"kind": kind, "span": basis.span, "count": basis.count, **shared, **extras}
    return {"kind": "custom", "name": basis.name, "coordinates": basis.coordinates, "sizes": basis.sizes, **shared}


def _basis_from_json(entry: Mapping[str, Any]) -> Basis:
    """Whatever is wrong with the entry raises a KeyError, a TypeError or a ValueError."""
    index = finite_number(entry["chromatic_index"], "the chromatic index")
    selection = None if entry["selection"] is None else selection_from_json(entry["selection"])
    if entry["kind"] in ("fourier", "general fourier"):
        count = whole_number(entry["count"], "count", 1, 2**31)
        return _with_extras(FourierBasis(finite_number(entry["span"], "span"), count, index, selection), entry)
    coordinates, sizes = np.array(entry["coordinates"], float), np.array(entry["sizes"], float)
    shapes_agree = sizes.ndim == 1 and coordinates.ndim in (1, 2) and len(coordinates) == len(sizes)
    finite = np.isfinite(coordinates).all() and np.isfinite(sizes).all()
    if entry["kind"] != "custom" or not (shapes_agree and finite and sizes.min() >= 0 and sizes.any()):
        raise ValueError("not a basis")
    return CustomBasis(str(entry["name"]), as_tuples(coordinates), as_tuples(sizes), index, selection)


def _with_extras(basis: FourierBasis, entry: Mapping[str, Any]) -> FourierBasis:
    basis = replace(basis, spans_selection=bool(entry.get("spans_selection")), solar_wind=bool(entry.get("solar_wind")))
    if "listed" in entry:
        listed = increasing(entry["listed"], "frequencies", least=1).reshape(basis.count)
        basis = replace(basis, listed=as_tuples(listed))
    if "nodes" in entry:
        low, high = (finite_number(entry["nodes"][key], key) for key in ("low", "high"))
        radio = finite_array(entry["nodes"]["radio_frequencies"], "radio frequencies")
        basis = replace(basis, nodes=IndexNodes(low, high, as_tuples(radio)))
    return basis


def _basis_from_version_1(entry: list[float]) -> Basis:
    span, count, chromatic_index = entry
    return FourierBasis(float(span), int(count), float(chromatic_index))
