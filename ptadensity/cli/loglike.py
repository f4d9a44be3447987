"""Print ln L(model) - ln L(white noise only) at given points, in float64, as a JSON list."""

import json
import math
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ptadensity.cli import options
from ptadensity.errors import InputError, InputWarning
from ptadensity.files.text import read_json
from ptadensity.model.build import build_model
from ptadensity.model.bundle import Model
from ptadensity.model.parameters import finite_number
from ptadensity.parts.priors import Prior
from ptadensity.parts.processes import Process

MAX_LOG10_A = -5


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    parser.add_argument("--params", type=Path, required=True, metavar="POINTS.json", help="a list of {name: value}")


def execute(arguments: Namespace) -> int:
    points = read_json(arguments.params)
    points = [points] if isinstance(points, dict) else points
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{arguments.params}: expected a JSON list of objects, each {{name: value}}")
    processes = options.processes_from(arguments)
    values = []
    with jax.enable_x64():
        reduction = options.reduction_from(arguments, processes)
        model = build_model(reduction, processes, form=arguments.form, dtype=np.float64)
        for index, point in enumerate(points):
            try:
                values.append(_evaluate(model, _without_fixed(point, processes)))
            except InputError as error:
                raise InputError(f"{arguments.params}: point {index}: {error}") from None
    print(json.dumps(values))
    return 0


def _evaluate(model: Model, point: dict[str, Any]) -> float:
    eta, theta = model.from_named(point)
    for name, value in point.items():
        if name.endswith("log10_A") and float(value) > MAX_LOG10_A:
            raise InputError(f"{name} is {value}, too loud for an accurate likelihood; is it a log10, with its sign?")
    if not math.isfinite(value := float(model.log_marginal_likelihood(eta, theta))):
        raise InputError("the likelihood overflows there")
    if not math.isfinite(model.log_prior(eta, theta)):
        warnings.warn(
            "a point lies outside the priors; its likelihood is given all the same", InputWarning, stacklevel=1
        )
    return value


def _without_fixed(point: dict[str, Any], processes: Sequence[Process]) -> dict[str, Any]:
    """A point may repeat a common parameter that the model fixes, but not contradict it."""
    free = dict(point)
    for process in processes:
        for label, fixed in process.spectrum.parameters.items():
            name = f"{process.name}_{label}"
            if not isinstance(fixed, Prior) and name in free and finite_number(free.pop(name), name) != fixed:
                raise InputError(f"{name} is {point[name]}, but the model fixes it at {fixed}")
    return free
