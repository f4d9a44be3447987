"""Lay the processes out on the columns of a model's (pulsars, columns) arrays, and give R those columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import label, pytree, static
from ptadensity._base.units import NANOSECOND, YEAR
from ptadensity.core.layout.placement import ABSENT, FourierColumns, Placement, column_sizes, place_process
from ptadensity.core.reduction.process_bases import bases_in_reduction
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.parts.bases.basis import Basis, describe_bases, find_columns
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.inter_frequency import leakage
from ptadensity.parts.processes import Process

# Singular values of R's unit-norm columns below this many epsilons are lost in rounding R to the model's dtype.
NULL_EPSILONS = 0.5

Columns = Float[Array, "pulsars columns"]


@pytree
class Layout:
    """Which process owns which column.

    Each pulsar's columns come first, then the further copies of those with a sampled index, and padding fills its row.
    """

    names: tuple[str, ...] = label()
    used: Bool[np.ndarray, "pulsars columns"] = static()  # false in the padding
    dtype: np.dtype = static()
    positions: Float[Array, "pulsars 3"]
    placements: tuple[Placement, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pulsars and of columns."""
        return self.used.shape[0], self.used.shape[1]

    @property
    def widths_without_copies(self) -> Int[np.ndarray, " pulsars"]:
        """Each pulsar's number of columns, with one copy of those that have a sampled index."""
        widths = self.used.sum(axis=1)
        for p in self.placements:
            if p.copies is not None:
                widths[p.pulsars] -= np.count_nonzero(p.copies[:, 1:] != ABSENT, axis=(1, 2))
        return widths

    @property
    def common_width(self) -> int:
        """The common processes fill this many columns, from the first."""
        return max((p.columns.stop for p in self.placements if p.process.common), default=0)

    @property
    def common_columns_per_bin(self) -> int:
        """How many common columns can share a factorization: 2 if all are pairs of a sine and a cosine, else 1."""
        return min((p.columns_per_bin for p in self.placements if p.process.common), default=1)

    @property
    def frequencies(self) -> Float[np.ndarray, "pulsars columns"]:
        """Each column's frequency, Hz, on the host: 0 in the padding, and NaN in a user's basis."""
        return _column_frequencies(self.placements, self.shape)

    def zeros(self) -> Columns:
        return jnp.zeros(self.shape, self.dtype)


class PulsarRoot(NamedTuple):
    """One pulsar's R in a model's columns, in float64 on the host."""

    root: Float[np.ndarray, "rank columns"]  # 1/ns
    rotation: Float[np.ndarray, "rank rows"]  # orthonormal: from the reduction's rows to these


def lay_out(
    reduction: Reduction, processes: Sequence[Process], dtype: np.dtype, *, split: bool = False
) -> tuple[Layout, tuple[PulsarRoot, ...]]:
    """Give each process its columns, and each pulsar its R on those columns.

    Gaussian processes on one basis share columns, unless `split`. Those of common processes come first.
    """
    names, positions = reduction.names, np.array(reduction.positions)
    bases = {p.name: bases_in_reduction(p, reduction) for p in processes}
    alone = [place_process(p, bases[p.name], names, positions, dtype) for p in processes]
    # The widest common process goes first, so that the columns of each are adjacent.
    ordered = sorted(alone, key=lambda p: -p.width if p.process.common else 0)
    sizes = {p.name: _sizes_by_pulsar(p, bases[p.name]) for p in alone}
    indices = {p.name: p.indices.copy() for p in alone}
    copies = {p.name: _blank_copies(p) for p in alone}
    roots = []
    for i, name in enumerate(names):
        present = [p for p in ordered if name in p.names]
        root, columns = _assign_columns(reduction, i, present, bases, sizes, split)
        roots.append(root)
        for p, own in zip(present, columns, strict=True):
            row, of_nodes = p.names.index(name), copies[p.name]
            by_node = np.reshape(own, (-1, np.count_nonzero(p.indices[row] != ABSENT)))
            indices[p.name][row, : by_node.shape[1]] = by_node[0]
            if of_nodes is not None:
                of_nodes[row, : len(by_node), : by_node.shape[1]] = by_node
    widths = np.array([root.shape[1] for root in roots])
    layout = Layout(
        names=names,
        used=np.arange(widths.max()) < widths[:, None],
        dtype=dtype,
        positions=jnp.asarray(positions, dtype),
        placements=tuple(replace(p, indices=indices[p.name], copies=copies[p.name]) for p in alone),
    )
    rotations = [_order_rows(root, own, dtype) for root, own in zip(roots, layout.frequencies, strict=True)]
    return layout, tuple(PulsarRoot(turn @ root, turn) for turn, root in zip(rotations, roots, strict=True))


def _blank_copies(placement: Placement) -> np.ndarray | None:
    basis = placement.basis
    if not isinstance(basis, FourierColumns) or basis.log_ratios is None:
        return None
    return np.full((*basis.log_ratios.shape, placement.width), ABSENT)


def _sizes_by_pulsar(placement: Placement, bases: Mapping[str, Basis]) -> dict[str, np.ndarray]:
    """The `column_sizes` of a user's basis, by pulsar; empty for a Fourier basis."""
    custom = {name: basis for name, basis in bases.items() if isinstance(basis, CustomBasis)}
    return dict(zip(custom, column_sizes(placement.process, list(custom.values())), strict=True)) if custom else {}


def _assign_columns(
    reduction: Reduction,
    i: int,
    placements: Sequence[Placement],
    bases: Mapping[str, Mapping[str, Basis]],
    sizes: Mapping[str, Mapping[str, np.ndarray]],
    split: bool,
) -> tuple[np.ndarray, list[list[int]]]:
    """Pulsar i's R (1/ns) in a model's columns, and which of those each of its processes has."""
    name = reduction.names[i]
    root = np.asarray(reduction.roots[i]) * NANOSECOND
    sources = [_source_columns(reduction, i, p.name, bases[p.name][name]) for p in placements]
    vectors: dict[tuple, np.ndarray] = {}  # by family and coefficient
    copies: dict[tuple, np.ndarray] = {}  # likewise, for each node of a sampled index but the first
    keys = []
    for placement, source in zip(placements, sources, strict=True):
        row, cutoff = placement.names.index(name), placement.process.cutoff
        block = root[:, source]
        if name in sizes[placement.name]:
            block = block / sizes[placement.name][name][: len(source)]
        if cutoff is not None:
            # Processes that share the finer frequencies see them through the longest of their bases.
            alike = [s for p, s in zip(placements, sources, strict=True) if p.process.cutoff == cutoff]
            source = max((s for s in alike if s[0] == source[0]), key=len)
            start = _window_start(reduction, i, placement.name, placement.spans[row])
            block = root[:, source] @ leakage(len(source) // 2, cutoff, start)
        shared = placement.gaussian and not split and placement.process.index_prior is None
        # Processes of one family get the same column of the model for their j-th coefficient.
        family = source[0], cutoff, None if shared else placement.name
        width = np.count_nonzero(placement.indices[row] != ABSENT)
        with_copies = len(source) if placement.process.index_prior else width
        for j in range(with_copies):
            (vectors if j < width else copies).setdefault((family, j), block[:, j])
        keys.append([(family, j) for j in range(with_copies)])
    vectors |= copies
    numbers = {key: number for number, key in enumerate(vectors)}
    columns = [[numbers[key] for key in own] for own in keys]
    return np.reshape(list(vectors.values()), (len(vectors), len(root))).T, columns


def _source_columns(reduction: Reduction, i: int, process: str, basis: Basis) -> np.ndarray:
    columns = find_columns(basis, reduction.bases[i])
    if columns is None:
        raise InputError(
            f"pulsar {reduction.names[i]}: {process} needs {describe_bases([basis])}, but the reduced data hold "
            f"{describe_bases(reduction.bases[i])}; start from the TOAs"
        )
    return columns


def _column_frequencies(placements: Sequence[Placement], shape: tuple[int, int]) -> np.ndarray:
    frequencies = np.zeros(shape)
    for p in placements:
        indices = p.indices[:, None] if p.copies is None else p.copies
        rows, nodes, columns = np.nonzero(indices != ABSENT)
        own = p.frequencies[rows, columns // 2] if isinstance(p.basis, FourierColumns) else np.nan
        frequencies[p.pulsars[rows], indices[rows, nodes, columns]] = own
    return frequencies


def _window_start(reduction: Reduction, i: int, process: str, span: float) -> float:
    """Where a window of `span` that holds all of pulsar i's TOAs begins, in spans. It is the array's if that fits."""
    if reduction.fits_quadratic and not reduction.fits_quadratic[i]:
        raise InputError(
            f"pulsar {reduction.names[i]}: the inter-frequency covariance of {process} needs a timing model that "
            "fits a quadratic in time (an offset, F0 and F1)"
        )
    if span >= reduction.span * (1 - 1e-9):
        start = reduction.start
    elif reduction.pulsar_spans is None or span < reduction.pulsar_spans[i] * (1 - 1e-9):
        raise InputError(
            f"pulsar {reduction.names[i]}: with inter_frequency, the span of {process} must cover its TOAs"
        )
    else:
        start = reduction.pulsar_starts[i] if reduction.pulsar_starts else None
    if start is None:
        raise InputError(
            f"{process}: inter_frequency needs the time of the first TOA, which these data lack; set "
            f"start_mjd in the model file, or the Reduction's start"
        )
    return start / span


def _order_rows(root: np.ndarray, frequencies: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The rotation that drops R's null rows, and puts the rest in a good order.

    For a red spectrum, each row then adds the column with the most power that is not yet covered. I + R phi R' is close
    to diagonal once it is scaled, which is what keeps its Cholesky factor accurate.
    """
    from scipy.linalg import qr

    norms = np.linalg.norm(root, axis=0)
    if not norms.any():
        return np.zeros((0, len(root)))
    left, singular, _ = np.linalg.svd(root / np.where(norms > 0, norms, 1), full_matrices=False)
    keep = left[:, singular > NULL_EPSILONS * np.finfo(dtype).eps].T
    red = np.nan_to_num(frequencies[: root.shape[1]], nan=1 / YEAR) ** -1.5
    ordering, _, _ = qr(keep @ root * red, mode="economic", pivoting=True)
    return ordering.T @ keep
