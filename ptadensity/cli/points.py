"""Checks of a point that a user gives by flat name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ptadensity.checks import finite_number
from ptadensity.errors import InputError
from ptadensity.files.text import read_json
from ptadensity.model.bundle import Model
from ptadensity.model.parameters import fixed_named
from ptadensity.parts.spectra import HIGHEST


def read_point(path: Path) -> dict[str, Any]:
    point = read_json(path)
    point = point[0] if isinstance(point, list) and len(point) == 1 else point
    if not isinstance(point, dict):
        raise InputError(f"{path}: expected one JSON object, {{name: value}}")
    return point


def fixed_of(model: Model) -> dict[str, float]:
    return fixed_named(model.placements) | dict(model.signals.placed.fixed if model.signals else {})


def without_fixed(point: dict[str, Any], fixed: Mapping[str, float]) -> dict[str, Any]:
    """A point may repeat a parameter that the model fixes, but not contradict it."""
    for name in point.keys() & fixed.keys():
        if finite_number(point[name], name) != fixed[name]:
            raise InputError(f"{name} is {point[name]}, but the model fixes it at {fixed[name]}")
    return {name: value for name, value in point.items() if name not in fixed}


def check_amplitudes(point: Mapping[str, Any]) -> None:
    for name, value in point.items():
        if any(re.search(rf"{label}(_\d+)?$", name) and float(value) > limit for label, limit in HIGHEST.items()):
            raise InputError(f"{name} is {value}, too high for an accurate likelihood; is it a log10, with its sign?")
