"""Points that a user gives by flat name: read, checked, and evaluated."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError, InputWarning, inside
from ptadensity.core.parameters.naming import Arrays, fixed_named
from ptadensity.inputs.files.text import read_json
from ptadensity.model.model import Model
from ptadensity.parts.solar_wind import HIGHEST_AMPLITUDE
from ptadensity.parts.spectra import HIGHEST
from ptadensity.parts.waveforms.signals import check_ranges

NamedValues = dict[str, Any]  # as a user's JSON gives them, and so not yet known to be numbers


def read_point(path: Path) -> NamedValues:
    point = read_json(path)
    point = point[0] if isinstance(point, list) and len(point) == 1 else point
    if not isinstance(point, dict):
        raise InputError(f"{path}: expected one JSON object, {{name: value}}")
    return point


def read_points(path: Path) -> list[NamedValues]:
    points = read_json(path)
    points = [points] if isinstance(points, dict) else points
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{path}: expected a JSON list of objects, each {{name: value}}")
    return points


def log_likelihood_at(model: Model, point: NamedValues) -> float:
    """ln L(model) - ln L(white noise only). A point outside the priors gets a warning."""
    eta, theta = checked_point(model, without_fixed(model, point))
    value = float(model.log_marginal_likelihood(eta, theta))
    if not math.isfinite(value):
        raise InputError("the likelihood overflows there, or the correlations are not positive definite")
    if not math.isfinite(model.log_prior(eta, theta)):
        message = "a point lies outside the priors; its likelihood is given all the same"
        warnings.warn(message, InputWarning, stacklevel=1)
    return value


def without_fixed(model: Model, point: NamedValues) -> NamedValues:
    """A point may repeat a parameter that the model fixes, but not contradict it."""
    fixed = fixed_named(model.placements) | dict(model.signals.placed.fixed if model.signals else {})
    fixed |= model.density.white.fixed if model.density.white else {}
    for name in point.keys() & fixed.keys():
        if finite_number(point[name], name) != fixed[name]:
            raise InputError(f"{name} is {point[name]}, but the model fixes it at {fixed[name]}")
    return {name: value for name, value in point.items() if name not in fixed}


def checked_point(model: Model, point: Mapping[str, Any]) -> tuple[Arrays, Arrays]:
    """eta and theta. They may lie outside the priors, but must have a meaning."""
    eta, theta = jax.tree.map(jax.numpy.asarray, model.from_named(point))
    winds = tuple(f"{p.process.label}_log10_A" for p in model.placements if p.process.solar_wind)
    for p in [p for p in model.placements if p.process.index_prior]:
        assert p.process.index_prior is not None
        with inside(f"{p.name}: its basis serves the indices of its prior alone"):
            indices = eta[f"{p.name}_idx"]
            check_ranges({"idx": (indices.min(), indices.max())}, {"idx": p.process.index_prior.support})
    for name, value in point.items():
        if name.endswith(winds) and float(value) <= HIGHEST_AMPLITUDE:
            continue
        if any(re.search(rf"{label}(_\d+)?$", name) and float(value) > limit for label, limit in HIGHEST.items()):
            raise InputError(f"{name} is {value}, too high for an accurate likelihood; is it a log10, with its sign?")
    if model.signals:
        for source in model.signals.placed.sources:
            with inside(source.signal.name):
                values = {name: slot.read(theta, model.dtype) for name, slot in source.slots.items()}
                check_ranges({name: (np.min(x), np.max(x)) for name, x in values.items()}, source.signal.ranges)
        if not model.signals.computable(theta):
            raise InputError("a binary merges before the last TOA")
    return eta, theta
