"""Sort the coordinates of eta into a row for each pulsar, and one vector for the whole array.

Coordinates with the same label form a group, which a sampler may move apart from the others.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.parameters.naming import Arrays, Parameter
from ptadensity.pytrees import pytree, static

UNUSED = -1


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


def coordinates_of(parameters: Sequence[Parameter], pulsars: int) -> Coordinates:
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
