"""Sort the coordinates of eta into a row for each pulsar, and one vector for the whole array.

Coordinates with the same label form a group, which a sampler may move apart from the others.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.densities.density import Density
from ptadensity.core.parameters.hyperprior import from_normal, hyper
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.moves.blocks.mixing import is_mixed
from samplers.sweeping import LARGEST_SET

UNUSED = -1
MOST_TOGETHER = 4  # parameters of several signals that share a row; one event has as many
SlowPoints = Float[Array, "groups size"]
HostNormals = Mapping[str, Any]  # by key, each with the draws on a first axis
# By the ending of a name. A backend's parameters of one kind move together.
WHITE_KINDS = {
    **dict.fromkeys(["efac", "log10_t2equad", "log10_tnequad"], "variances"),
    **dict.fromkeys(["dmefac", "log10_dmequad"], "DM variances"),
    "log10_ecorr": "jitter",
    "dmjump": "jumps",
}


@pytree
class Coordinates:
    """Where each entry of eta lies. A pulsar's own groups are its processes, and each bin of a free spectrum."""

    own_parameters: tuple[Parameter, ...] = static()
    shared_parameters: tuple[Parameter, ...] = static()
    slots: dict[str, np.ndarray] = static()  # of each element: in its pulsar's row, or in the vector
    own_labels: Int[np.ndarray, "pulsars own"] = static()  # UNUSED past a pulsar's last parameter
    shared_labels: Int[np.ndarray, " shared"] = static()

    def own_normals(self, own: Float[Array, "pulsars own"], dtype: np.dtype) -> Arrays:
        return {p.key: own[p.pulsars, self.slots[p.key]].astype(dtype) for p in self.own_parameters}

    def shared_normals(self, shared: Float[Array, " shared"], dtype: np.dtype) -> Arrays:
        return {p.key: shared[self.slots[p.key]].astype(dtype) for p in self.shared_parameters}

    def sorted_normals(
        self, normals: HostNormals
    ) -> tuple[Float[np.ndarray, "draws pulsars own"], Float[np.ndarray, "draws shared"]]:
        """The inverse of those two, for many draws on the host."""
        own, shared = (_zeros_for(normals, labels) for labels in (self.own_labels, self.shared_labels))
        for p in self.own_parameters:
            own[:, p.pulsars, self.slots[p.key]] = normals[p.key]
        for p in self.shared_parameters:
            shared[:, self.slots[p.key]] = normals[p.key]
        return own, shared


@pytree
class SlowCoordinates:
    """Where each entry of the white noise, of theta and of the slow processes lies.

    A backend's EFAC and EQUAD share a row, and its ECORR has another. So has each process of each pulsar, each bin of
    a spectrum that has a parameter for it, and each signal. Signals with few parameters in all share a row, and one
    with many has a row for each.
    """

    white: tuple[Parameter, ...] = static()
    signals: tuple[Parameter, ...] = static()
    processes: tuple[Parameter, ...] = static()
    process_names: tuple[str, ...] = static()  # of the slow ones, of which some may have no parameter
    groups: dict[str, np.ndarray] = static()  # of each element: its row
    slots: dict[str, np.ndarray] = static()  # and its place in that
    labels: Int[np.ndarray, "groups size"] = static()  # each its own, or UNUSED
    pulsars: Int[np.ndarray, " groups"] = static()  # the first one stands in for a shared signal's
    of_slots: Int[np.ndarray, " slots"] = static()  # the group of each of the effects, or one past the last
    # Of each group: "signal", "shared signal", "process", "mixing", "bins", or one of WHITE_KINDS.
    kinds: tuple[str, ...] = static()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.white + self.signals + self.processes

    def normals(self, parameters: Sequence[Parameter], slow: Float[Array, "groups size"], dtype: np.dtype) -> Arrays:
        return {p.key: slow[self.groups[p.key], self.slots[p.key]].astype(dtype) for p in parameters}

    def sorted_normals(self, normals: HostNormals) -> Float[np.ndarray, "draws groups size"]:
        """The inverse of `normals`, for many draws on the host."""
        slow = _zeros_for(normals, self.labels)
        for p in self.parameters:
            slow[:, self.groups[p.key], self.slots[p.key]] = normals[p.key]
        return slow

    def values(self, parameters: Sequence[Parameter], slow: SlowPoints, dtype: np.dtype) -> Arrays:
        return from_normal(parameters, self.normals(parameters, slow, dtype))

    def log_weights(self, slow: SlowPoints, shared_values: Arrays, dtype: np.dtype) -> Float[Array, " groups"]:
        """By how much each group's prior differs from a standard normal, given the parameters of any populations."""
        total = jnp.zeros(len(slow), dtype)
        for p in self.parameters:
            if p.prior.log_weight:
                weights = p.prior.log_weight(self.normals([p], slow, dtype)[p.key], **hyper(p, shared_values))
                total = total.at[self.groups[p.key]].add(weights)
        return total

    def weighted_by_pulsar(self, slow: SlowPoints, pulsars: int) -> Float[Array, "pulsars rows size"]:
        """The rows that `log_weights` reads, with the pulsars first, as the summaries of a sweep must have them."""
        return jnp.asarray(slow).at[self._weighted_rows(pulsars)].get(mode="fill", fill_value=0)

    def from_weighted(self, weighted: Float[Array, "pulsars rows size"]) -> SlowPoints:
        """The inverse of `weighted_by_pulsar`, with zeros in the other rows."""
        zeros = jnp.zeros(self.labels.shape, weighted.dtype)
        return zeros.at[self._weighted_rows(len(weighted))].set(weighted, mode="drop")

    def _weighted_rows(self, pulsars: int) -> Int[np.ndarray, "pulsars rows"]:
        """Padded with a number past the last row."""
        is_weighted = np.zeros(len(self.kinds), bool)
        for p in self.parameters:
            is_weighted[self.groups[p.key]] |= p.prior.log_weight is not None
        is_own = is_weighted & (self.pulsars == np.arange(pulsars)[:, None])
        rows = np.sort(np.where(is_own, np.arange(len(self.kinds)), len(self.kinds)), axis=1)
        return rows[:, : is_own.sum(axis=1).max()].astype(np.int32)


class _Row(NamedTuple):
    """What tells one row of the slow coordinates from the others."""

    pulsar: int
    kind: str
    label: Hashable


def slow_coordinates_of(density: Density, slow_processes: tuple[str, ...]) -> SlowCoordinates:
    """Where signals or slow processes have no parameter, and nothing else is slow, there is one unused row."""
    hyperparameters, white = density.hyperparameters, density.white
    of_white = tuple(p for p in hyperparameters.spectral if p.role == "white")
    of_processes = tuple(p for p in hyperparameters.spectral if _is_slow_process(p, slow_processes))
    elements = [*_white_rows(density, of_white), *_signal_rows(density), *_process_rows(density, of_processes)]

    numbers: dict[_Row, int] = {}
    sizes: Counter[_Row] = Counter()
    groups = {p.key: np.zeros(p.shape, int) for p, _, _ in elements}
    slots = {key: each.copy() for key, each in groups.items()}
    for p, element, row in elements:
        groups[p.key][element] = numbers.setdefault(row, len(numbers))
        slots[p.key][element] = sizes[row]
        sizes[row] += 1
    rows = list(numbers) or ([_Row(0, "unused", "")] if hyperparameters.signals or slow_processes else [])

    counts, places = np.array([sizes[row] for row in rows], int), np.arange(max([1, *sizes.values()]))
    fixed = np.full(0 if white is None else len(white.fixed_effects), len(rows))
    return SlowCoordinates(
        white=of_white,
        signals=hyperparameters.deterministic,
        processes=of_processes,
        process_names=slow_processes,
        groups=groups,
        slots=slots,
        labels=np.where(places < counts[:, None], places, UNUSED),
        pulsars=np.array([row.pulsar for row in rows], np.int32),  # which JAX takes alike with x64 on and off
        of_slots=np.concatenate([fixed, *(groups[p.key] for p in of_white)]),
        kinds=tuple(row.kind for row in rows),
    )


_Element = tuple[Parameter, tuple[int, ...], _Row]  # a parameter, an index into it, and that element's row


def _white_rows(density: Density, parameters: Sequence[Parameter]) -> Iterator[_Element]:
    for p in parameters:
        assert density.white is not None and p.pulsars is not None
        ending = density.white.endings[p.key]
        kind = WHITE_KINDS[ending]
        for element, name in np.ndenumerate(p.names):
            backend = "" if kind == "jumps" else name.removesuffix(ending)
            yield p, element, _Row(int(p.pulsars[element]), kind, backend)


def _signal_rows(density: Density) -> Iterator[_Element]:
    signals = density.hyperparameters.signals
    members = {source.signal.name: source.members for source in signals.placed.sources} if signals else {}
    elements = []
    for p in density.hyperparameters.deterministic:
        for element in np.ndindex(p.shape):
            seeing = np.flatnonzero(members[p.process]) if p.pulsars is None else [p.pulsars[element]]
            row = _Row(int(seeing[0]), "signal", p.process) if len(seeing) == 1 else _Row(0, "shared signal", p.process)
            elements.append((p, element, row))
    of_signal = Counter(row for _, _, row in elements)
    of_all = Counter(row._replace(label="") for _, _, row in elements)
    for p, element, row in elements:
        if of_all[row._replace(label="")] <= MOST_TOGETHER:
            yield p, element, row._replace(label="")
        else:
            yield p, element, row if of_signal[row] <= LARGEST_SET else row._replace(label=(p.key, element))


def _process_rows(density: Density, parameters: Sequence[Parameter]) -> Iterator[_Element]:
    kinds = {p.process: "bins" for p in parameters if p.bins is not None}
    kinds |= {p.name: "mixing" for p in density.layout.placements if is_mixed(p)}
    for p in parameters:
        assert p.pulsars is not None
        for element in np.ndindex(p.shape):
            label = p.process if p.bins is None else (p.process, int(p.bins[element]))
            yield p, element, _Row(int(p.pulsars[element]), kinds.get(p.process, "process"), label)


def _is_slow_process(p: Parameter, slow_processes: Sequence[str]) -> bool:
    return p.process in slow_processes and p.pulsars is not None


def coordinates_of(parameters: Sequence[Parameter], pulsars: int, slow_processes: Sequence[str]) -> Coordinates:
    """The coordinates of all the parameters that are not slow. Those of a population are always shared."""
    parameters = [p for p in parameters if p.role != "white" and not _is_slow_process(p, slow_processes)]
    rows: list[list[Hashable]] = [[] for _ in range(pulsars + 1)]  # the last is the whole array's
    slots = {}
    for p in parameters:
        slots[p.key] = np.zeros(p.shape, int)
        for element in np.ndindex(p.shape):
            row = rows[-1 if p.pulsars is None else p.pulsars[element]]
            slots[p.key][element] = len(row)
            row.append(_group_of(p, element))
    *own, shared = map(_numbered, rows)
    size = max(map(len, own))
    return Coordinates(
        own_parameters=tuple(p for p in parameters if p.pulsars is not None),
        shared_parameters=tuple(p for p in parameters if p.pulsars is None),
        slots=slots,
        own_labels=np.array([row + [UNUSED] * (size - len(row)) for row in own], int),
        shared_labels=np.array(shared, int),
    )


def _zeros_for(normals: HostNormals, labels: np.ndarray) -> np.ndarray:
    return np.zeros((len(next(iter(normals.values()))), *labels.shape))


def _group_of(p: Parameter, element: tuple[int, ...]) -> Hashable:
    """Common spectra can trade places, so all their single parameters are one group."""
    if p.bins is not None:
        return p.process, int(p.bins[element])
    if p.role == "spectrum" and p.pulsars is None:
        return "the common spectra"
    return p.process, p.role


def _numbered(groups: Sequence[Hashable]) -> list[int]:
    distinct = list(dict.fromkeys(groups))
    return [distinct.index(group) for group in groups]
