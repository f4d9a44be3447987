"""Print ln L(model) - ln L(white noise only) at given points, in float64, as a JSON list."""

import json
import math
import re
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ptadensity.checks import finite_number
from ptadensity.cli import options
from ptadensity.cli.model import select
from ptadensity.errors import InputError, InputWarning, inside
from ptadensity.files.text import read_json
from ptadensity.model.bundle import Model
from ptadensity.model.parameters import fixed_named
from ptadensity.parts.signals import check_ranges
from ptadensity.parts.spectra import HIGHEST


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    parser.add_argument("--params", type=Path, required=True, metavar="POINTS.json", help="a list of {name: value}")


def execute(arguments: Namespace) -> int:
    points = read_json(arguments.params)
    points = [points] if isinstance(points, dict) else points
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{arguments.params}: expected a JSON list of objects, each {{name: value}}")
    selection = select(arguments)
    if non_gaussian := [process.name for process in selection.processes if process.distribution]:
        raise InputError(f"{non_gaussian[0]} is not Gaussian, so the model has no marginal likelihood in closed form")
    values = []
    with jax.enable_x64():
        model = selection.build(dtype=np.float64, time_domain=True)
        fixed = fixed_named(model.placements) | dict(model.signals.placed.fixed if model.signals else {})
        for index, point in enumerate(points):
            try:
                values.append(_evaluate(model, _without_fixed(point, fixed)))
            except InputError as error:
                raise InputError(f"{arguments.params}: point {index}: {error}") from None
    print(json.dumps(values))
    return 0


def _evaluate(model: Model, point: dict[str, Any]) -> float:
    eta, theta = jax.tree.map(jax.numpy.asarray, model.from_named(point))
    for name, value in point.items():
        if any(re.search(rf"{label}(_\d+)?$", name) and float(value) > limit for label, limit in HIGHEST.items()):
            raise InputError(f"{name} is {value}, too high for an accurate likelihood; is it a log10, with its sign?")
    if model.signals:
        for source in model.signals.placed.sources:
            with inside(source.signal.name):
                values = {name: slot.read(theta, model.dtype) for name, slot in source.slots.items()}
                check_ranges({name: (np.min(x), np.max(x)) for name, x in values.items()}, source.signal.ranges)
        if not model.signals.computable(theta):
            raise InputError("a binary merges before the last TOA")
    if not math.isfinite(value := float(model.log_marginal_likelihood(eta, theta))):
        raise InputError("the likelihood overflows there, or the correlations are not positive definite")
    if not math.isfinite(model.log_prior(eta, theta)):
        warnings.warn(
            "a point lies outside the priors; its likelihood is given all the same", InputWarning, stacklevel=1
        )
    return value


def _without_fixed(point: dict[str, Any], fixed: Mapping[str, float]) -> dict[str, Any]:
    """A point may repeat a parameter that the model fixes, but not contradict it."""
    for name in point.keys() & fixed.keys():
        if finite_number(point[name], name) != fixed[name]:
            raise InputError(f"{name} is {point[name]}, but the model fixes it at {fixed[name]}")
    return {name: value for name, value in point.items() if name not in fixed}
