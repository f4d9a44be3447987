"""What every source of pulsars needs: labels, backends from flags, a distance, and the refusal of wideband data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptadensity.errors import InputError

BACKEND_FLAGS = ("group", "g", "sys", "i", "f")
WIDEBAND_FLAG = "pp_dm"
USED_FLAGS = (*BACKEND_FLAGS, "fe", "be", WIDEBAND_FLAG)

Flags = Callable[[str], Any]  # a flag's name to its value at each TOA, or None if no TOA has it


def labels(values: Any) -> np.ndarray:
    """Text without stray spaces. A missing value is empty."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        texts = [
            x.decode(errors="replace") if isinstance(x, bytes) else "" if x is None else str(x) for x in array.flat
        ]
        array = np.array(texts, str).reshape(array.shape)
    return np.char.strip(np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array.astype(str))


def backends_of(flags: Flags, count: int, where: str) -> np.ndarray:
    """Each TOA's first flag that is not empty, and otherwise fe_be, as enterprise takes them."""

    def column(name: str) -> np.ndarray:
        values = np.full(count, "") if (found := flags(name)) is None else labels(found)
        if values.shape != (count,):
            raise InputError(f"{where}: there are {count} TOAs, but the flag '{name}' has shape {values.shape}")
        return values

    front, back = column("fe"), column("be")
    backends = np.where((front != "") & (back != ""), np.char.add(np.char.add(front, "_"), back), "")
    for name in reversed(BACKEND_FLAGS):
        backends = np.where((values := column(name)) != "", values, backends)
    if (blank := backends == "").any():
        raise InputError(
            f"{where}: {blank.sum()} TOAs (first at row {blank.argmax()}, from 0) have no flag that names their "
            f"backend: one of {', '.join(BACKEND_FLAGS)}, or both fe and be"
        )
    return backends


def refuse_wideband(flags: Flags, where: str) -> None:
    if (values := flags(WIDEBAND_FLAG)) is not None and (labels(values) != "").any():
        raise InputError(f"{where}: these are wideband TOAs (pp_dm flags), whose DM measurements are not modelled")


def distance_of(pair: Any) -> tuple[float, float] | None:
    """Few models need it, and those say so if it is missing or unreadable."""
    try:
        value, error = np.array(pair, float)
        return float(value), float(error)
    except (TypeError, ValueError):
        return None
