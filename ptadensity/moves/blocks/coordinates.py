"""Sort the coordinates of eta into a row for each pulsar, and one vector for the whole array.

Coordinates with the same label form a group, which a sampler may move apart from the others.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.densities.hyperparameters import Hyperparameters
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.core.white.sampled import ModelWhite
from ptadensity.moves.blocks.foci import Foci

UNUSED = -1
MOST_TOGETHER = 4  # parameters of a pulsar's signals, such as the solar wind and a yearly change, that may trade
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

    A backend's EFAC and EQUAD share a row, and its ECORR has another. So has each process of each pulsar, and each
    of its signals, unless those have few parameters in all.
    """

    white: tuple[Parameter, ...] = static()
    signals: tuple[Parameter, ...] = static()
    processes: tuple[Parameter, ...] = static()
    groups: dict[str, np.ndarray] = static()  # of each element: its row
    slots: dict[str, np.ndarray] = static()  # and its place in that
    labels: Int[np.ndarray, "groups size"] = static()  # each its own, or UNUSED
    pulsars: Int[np.ndarray, " groups"] = static()
    of_slots: Int[np.ndarray, " slots"] = static()  # the group of each of the effects, or one past the last
    kinds: tuple[str, ...] = static()  # of each group: "signal", "focus <number>", or from WHITE_KINDS

    def normals(self, parameters: Sequence[Parameter], slow: Float[Array, "groups size"], dtype: np.dtype) -> Arrays:
        return {p.key: slow[self.groups[p.key], self.slots[p.key]].astype(dtype) for p in parameters}

    def sorted_normals(self, normals: HostNormals) -> Float[np.ndarray, "draws groups size"]:
        """The inverse of `normals`, for many draws on the host."""
        slow = _zeros_for(normals, self.labels)
        for p in (*self.white, *self.signals, *self.processes):
            slow[:, self.groups[p.key], self.slots[p.key]] = normals[p.key]
        return slow

    def values(
        self, parameters: Sequence[Parameter], slow: Float[Array, "groups size"], dtype: np.dtype
    ) -> tuple[Arrays, Float[Array, " groups"]]:
        """Also gives, for each group, by how much these parameters' priors differ from a standard normal."""
        normals = self.normals(parameters, slow, dtype)
        log_weights = jnp.zeros(len(slow), dtype)
        for p in parameters:
            if p.prior.log_weight:
                log_weights = log_weights.at[self.groups[p.key]].add(p.prior.log_weight(normals[p.key]))
        return from_normal(parameters, normals), log_weights


def slow_coordinates_of(
    hyperparameters: Hyperparameters, white: ModelWhite | None, foci: Foci | None
) -> SlowCoordinates:
    """Each signal must be a pulsar's own. Where they have no parameter, and nothing else is slow, one row is unused."""
    of_white = tuple(p for p in hyperparameters.spectral if p.role == "white")
    of_processes = tuple(p for p in hyperparameters.spectral if foci and p.process in foci.numbers)
    sources = hyperparameters.signals.placed.sources if hyperparameters.signals else ()
    owners = {source.signal.name: int(np.argmax(source.members)) for source in sources}
    of_signals = [owners[p.process] if p.pulsars is None else p.pulsars for p in hyperparameters.deterministic]
    counts = Counter(pulsar for each in of_signals for pulsar in np.ravel(each).tolist())
    rows: dict[tuple[int, str, str], int] = {}  # the number of coordinates, by the pulsar, the kind and the label
    groups, slots = {}, {}
    for p in (*of_white, *hyperparameters.deterministic, *of_processes):
        groups[p.key], slots[p.key] = np.zeros(p.shape, int), np.zeros(p.shape, int)
        for i, name in np.ndenumerate(p.names):
            pulsar = owners[p.process] if p.pulsars is None else int(p.pulsars[i])
            row = pulsar, "signal", p.process if counts[pulsar] > MOST_TOGETHER else ""
            if foci is not None and p.process in foci.numbers:
                row = pulsar, f"focus {foci.numbers[p.process][pulsar]}", p.process
            if white is not None and p.role == "white":
                kind = WHITE_KINDS[white.endings[p.key]]
                row = pulsar, kind, "" if kind == "jumps" else name.removesuffix(white.endings[p.key])
            slots[p.key][i] = rows.setdefault(row, 0)
            rows[row] += 1
            groups[p.key][i] = list(rows).index(row)
    rows = rows or ({(0, "unused", ""): 0} if sources or foci else {})
    sizes, places = np.array(list(rows.values()), int), np.arange(max([1, *rows.values()]))
    fixed = np.full(0 if white is None else len(white.fixed_effects), len(rows))
    return SlowCoordinates(
        white=of_white,
        signals=hyperparameters.deterministic,
        processes=of_processes,
        groups=groups,
        slots=slots,
        labels=np.where(places < sizes[:, None], places, UNUSED),
        pulsars=np.array([pulsar for pulsar, _, _ in rows], np.int32),  # which JAX takes alike with x64 on and off
        of_slots=np.concatenate([fixed, *(groups[p.key] for p in of_white)]),
        kinds=tuple(kind for _, kind, _ in rows),
    )


def coordinates_of(parameters: Sequence[Parameter], pulsars: int, foci: Foci | None) -> Coordinates:
    """Of all but the white noise and the slow processes."""
    parameters = [p for p in parameters if p.role != "white" and not (foci and p.process in foci.numbers)]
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
