"""Check the arguments that several kinds of process take: a correlation, some pulsars, and a selection of TOAs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ptadensity._base.checks import finite_array, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.parts.anisotropy import Anisotropy
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.processes import Pattern
from ptadensity.parts.sampled_correlations import SampledPattern
from ptadensity.pulsars.selections import Selection


def pattern_of(orf: str | np.ndarray | Pattern, name: str) -> Pattern:
    if isinstance(orf, str):
        refuse_unknown([orf], PATTERNS, "orf")
        return PATTERNS[orf]
    if callable(orf) or isinstance(orf, SampledPattern | Anisotropy):
        return orf
    return partial(_given_matrix, finite_array(orf, f"{name}: orf, unless it is a name or a function,", 2))


def _given_matrix(matrix: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return matrix


def check_pulsar_names(pulsars: Sequence[str] | None, name: str) -> tuple[str, ...] | None:
    is_list = isinstance(pulsars, list | tuple | np.ndarray) and all(isinstance(each, str) for each in pulsars)
    if pulsars is not None and not (is_list and len(pulsars)):
        raise InputError(f"{name}: pulsars must be a list of one or more names")
    return None if pulsars is None else tuple(dict.fromkeys(map(str, pulsars)))


def check_selection(selection: Selection | None, name: str) -> Selection | None:
    if selection is not None and not isinstance(selection, Selection):
        raise InputError(f"{name}: expected a selection, such as select_toas(backend=...), not {selection!r}")
    return selection
