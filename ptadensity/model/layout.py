"""Where each process lives among the columns of a model's padded (pulsars, columns) arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ptadensity.errors import InputError
from ptadensity.fourier.basis import Basis, find_columns, merge_bases
from ptadensity.fourier.reduction import Reduction
from ptadensity.parts.processes import Process, bases_of
from ptadensity.units import NANOSECOND

# Singular values of R's unit-norm columns below this many epsilons are lost in rounding R to the model's dtype.
NULL_EPSILONS = 0.5


class Placement(NamedTuple):
    """A process in the Q pulsars that have it, with at most k frequencies in each."""

    process: Process
    pulsars: np.ndarray  # (Q,) indices into the array
    spans: np.ndarray  # (Q,) s
    counts: np.ndarray  # (Q,) numbers of frequencies
    starts: np.ndarray  # (Q,) first columns

    @classmethod
    def of(
        cls, process: Process, bases: Mapping[str, Basis], names: Sequence[str], starts: Sequence[int]
    ) -> "Placement":
        pulsars = [i for i, name in enumerate(names) if name in bases]
        spans, counts = zip(*((bases[names[i]].span, bases[names[i]].count) for i in pulsars), strict=True)
        return cls(process, *map(np.array, (pulsars, spans, counts, starts)))

    @property
    def frequencies(self) -> np.ndarray:
        """(Q, k) Hz."""
        return np.arange(1, self.counts.max() + 1) / self.spans[:, None]

    @property
    def columns(self) -> slice:
        """The columns of a common process, which are the same in every pulsar."""
        return slice(int(self.starts[0]), int(self.starts[0] + 2 * self.counts[0]))


class Layout(NamedTuple):
    """The data that a list of processes sees, on the host in float64."""

    names: tuple[str, ...]
    positions: np.ndarray  # (P, 3)
    placements: tuple[Placement, ...]
    frequencies: np.ndarray  # (P, columns) Hz, 0 in padding
    roots: tuple[np.ndarray, ...]  # per pulsar R, (rank, columns), 1/ns
    projections: tuple[np.ndarray, ...]  # per pulsar y, (rank,)

    @property
    def shape(self) -> tuple[int, int]:
        """(pulsars, columns)."""
        return len(self.names), self.frequencies.shape[1]

    def padded(self) -> tuple[np.ndarray, np.ndarray]:
        """R (P, rows, columns) and y (P, rows), with zeros below each pulsar's rank."""
        rows = max(1, *map(len, self.roots))
        return (
            np.array([np.pad(root, ((0, rows - len(root)), (0, 0))) for root in self.roots]),
            np.array([np.pad(projection, (0, rows - len(projection))) for projection in self.projections]),
        )


def lay_out(reduction: Reduction, processes: Sequence[Process], dtype: np.dtype) -> Layout:
    """Processes on one basis share columns. The bases of common processes come first, aligned between pulsars."""
    names = reduction.names
    wanted = {p.name: bases_of(p, names, reduction.span, reduction.pulsar_spans) for p in processes}
    common = [wanted[p.name][names[0]] for p in processes if p.common]
    aligned = [b for own in wanted.values() for b in own.values() if any(b.shares_columns(c) for c in common)]
    shared = merge_bases(common + aligned)
    bases = {name: merge_bases([*shared, *(own[name] for own in wanted.values() if name in own)]) for name in names}
    width = max(2 * sum(basis.count for basis in own) for own in bases.values())

    frequencies = np.zeros((len(names), width))
    roots = [np.zeros((len(root), width)) for root in reduction.roots]
    placements = []
    for process in processes:
        own, starts = wanted[process.name], []
        pulsars = [i for i, name in enumerate(names) if name in own]
        for i in pulsars:
            basis = own[names[i]]
            source, target = find_columns(basis, reduction.bases[i]), find_columns(basis, bases[names[i]])
            if source is None or target is None:
                raise InputError(
                    f"pulsar {names[i]}: {process.name} needs {_describe(basis)}, but the reduced data hold "
                    f"{' and '.join(map(_describe, reduction.bases[i])) or 'none'}; start from the TOAs"
                )
            roots[i][:, target] = np.asarray(reduction.roots[i])[:, source] * NANOSECOND
            frequencies[i, target] = np.repeat(basis.frequencies, 2)
            starts.append(target[0])
        placements.append(Placement.of(process, own, names, starts))

    graded = [_grade(*each, dtype) for each in zip(roots, reduction.projections, frequencies, strict=True)]
    kept, projections = zip(*graded, strict=True)
    return Layout(names, np.asarray(reduction.positions), tuple(placements), frequencies, kept, projections)


def _grade(
    root: np.ndarray, projection: np.ndarray, frequencies: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Drop R's null rows, and rotate the rest so that each brings in the loudest column left, for a red spectrum.

    I + R phi R' is then close to diagonal once it is scaled, which is what keeps its Cholesky accurate.
    """
    from scipy.linalg import qr

    norms = np.linalg.norm(root, axis=0)
    if not norms.any():
        return root[:0], np.zeros(0)
    left, singular, _ = np.linalg.svd(root / np.where(norms > 0, norms, 1), full_matrices=False)
    keep = left[:, singular > NULL_EPSILONS * np.finfo(dtype).eps].T
    weights = np.where(frequencies > 0, frequencies, np.inf) ** -1.5
    rotation = qr(keep @ root * weights, mode="economic", pivoting=True)[0].T @ keep
    return rotation @ root, rotation @ np.asarray(projection)


def _describe(basis: Basis) -> str:
    chromatic = f" with chromatic index {basis.chromatic_index:g}" if basis.chromatic_index else ""
    return f"{basis.count} frequencies on a span of {basis.span:.13g} s{chromatic}"
