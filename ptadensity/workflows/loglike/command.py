"""Print ln L(model) - ln L(white noise only) at given points, in float64, as a JSON list."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

import jax
import numpy as np

from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config.points import log_likelihood_at, read_points
from ptadensity.parts.processes import Process
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.model import select


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    parser.add_argument("--params", type=Path, required=True, metavar="POINTS.json", help="a list of {name: value}")


def execute(arguments: Namespace) -> int:
    points = read_points(arguments.params)
    setup = select(arguments)
    for term in setup.processes:
        if isinstance(term, Process) and term.distribution:
            raise InputError(f"{term.name} is not Gaussian, so the model has no marginal likelihood in closed form")
    values = []
    with jax.enable_x64(), held_warnings():
        model = setup.build(dtype=np.float64, time_domain=True)
        for index, point in enumerate(points):
            with inside(f"{arguments.params}: point {index}"):
                values.append(log_likelihood_at(model, point))
    print(json.dumps(values))
    return 0
