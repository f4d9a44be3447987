"""What every source of pulsars needs: labels, backends from flags, positions and a distance."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from ptadensity._base.errors import InputError

BACKEND_FLAGS = ("group", "g", "sys", "i", "f")
SOLAR_SYSTEM = {"pos_t": (3,), "sunssb": (3,), "planetssb": (9, 3)}  # each field's shape at one TOA

FlagLookup = Callable[[str], ArrayLike | None]  # a flag's name to its value at each TOA, or None if no TOA has it


def labels(values: ArrayLike) -> np.ndarray:
    """Text without stray spaces. A missing value is empty."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        texts = [
            x.decode(errors="replace") if isinstance(x, bytes) else "" if x is None else str(x) for x in array.flat
        ]
        array = np.array(texts, str).reshape(array.shape)
    return np.char.strip(np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array.astype(str))


def backends_of(flags: FlagLookup, count: int, where: str) -> Shaped[np.ndarray, " toas"]:
    """Each TOA's first flag that is not empty, and otherwise fe_be, as enterprise takes them; or else no text."""

    def column(name: str) -> np.ndarray:
        found = flags(name)
        values = np.full(count, "") if found is None else labels(found)
        if values.shape != (count,):
            raise InputError(f"{where}: there are {count} TOAs, but the flag '{name}' has shape {values.shape}")
        return values

    front = column("fe")
    back = column("be")
    backends = np.where((front != "") & (back != ""), np.char.add(np.char.add(front, "_"), back), "")
    for name in reversed(BACKEND_FLAGS):
        values = column(name)
        backends = np.where(values != "", values, backends)
    return backends


def positions_of(values: object, field: str, count: int) -> Float[np.ndarray, "toas ... 3"] | None:
    """One of the `SOLAR_SYSTEM` fields without its velocities. None if it is blank or is not of `count` TOAs."""
    try:
        positions = np.array(np.asarray(values, float)[..., :3])
    except (TypeError, ValueError, IndexError):
        return None
    usable = positions.shape == (count, *SOLAR_SYSTEM[field]) and np.nan_to_num(positions).any()
    return positions if usable else None


def distance_of(pair: object) -> tuple[float, float] | None:
    """The distance and its error, kpc, or None if they are unreadable. The few models that need them say so."""
    try:
        value, error = np.array(pair, float)
        return float(value), float(error)
    except (TypeError, ValueError):
        return None
