"""What `optstat` and `campaign` share: a template, and a model whose noise a file or a run gives."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity.cli import options
from ptadensity.cli.model import data_options, select
from ptadensity.config.edits import COMMON_OPTIONS
from ptadensity.config.points import NamedValues, read_point
from ptadensity.config.setup import READ_OPTIONS
from ptadensity.errors import InputError
from ptadensity.model.model import Model
from ptadensity.runs.optimal import noise_of_point, noise_of_run
from ptadensity.runs.rebuild import checked_model, is_of_library, stored_setup
from ptadensity.runs.stored import open_run

OWN = "own"


def add_noise_options(parser: ArgumentParser, *, required: bool, of_run: str, gamma: str) -> None:
    options.add_model_options(parser, without=("--orf", "--gamma", "--form"))
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("--params", type=Path, metavar="FILE", help="the noise, as one JSON object {name: value}")
    source.add_argument("--run", type=Path, metavar="DIR", help=f"a run, whose model and {of_run} give the noise")
    parser.add_argument(
        "--gamma", type=_index, metavar="G", help=f"the template's index, or the noise's {OWN} ({gamma})"
    )


def given_index(arguments: Namespace) -> float | None:
    """--gamma, if it is a number."""
    return None if arguments.gamma == OWN else arguments.gamma


def model_and_noise(arguments: Namespace) -> tuple[Model, NamedValues | None]:
    """In float64, so x64 must be on. The noise is None without --params and --run."""
    # Here --orf and --gamma are the template's, and not the model's.
    of_model = Namespace(**vars(arguments) | {"orf": None, "gamma": None, "form": None})
    if arguments.run:
        return _from_run(of_model)
    point = read_point(arguments.params) if arguments.params else None
    model = select(of_model).build(dtype=np.float64, time_domain=True)
    return model, None if point is None else noise_of_point(model, point, given_index(arguments), arguments.params)


def settings_of(arguments: Namespace) -> dict[str, Any]:
    """DATA and every option, by its name with underscores, so that the command can be repeated."""
    given = {name: value for name, value in vars(arguments).items() if name not in ("execute", "out")}
    return {name: str(value) if isinstance(value, Path) else value for name, value in given.items()}


def _index(text: str) -> float | str:
    return OWN if text == OWN else options.index(text)


def _from_run(arguments: Namespace) -> tuple[Model, NamedValues]:
    run = open_run(arguments.run)
    kept = [*COMMON_OPTIONS, "cw", "white_noise", "pulsars"]
    if not is_of_library(run):
        kept += [*READ_OPTIONS, "config", "equad"]
    for name in kept:
        if getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} cannot apply, because the run gives the model")
    setup = stored_setup(
        run,
        arguments.data,
        arguments.noise,
        allow_suspect=arguments.allow_suspect,
        model_file=arguments.config,
        data_options=data_options(arguments),
    )
    return checked_model(run, setup, dtype=np.float64, time_domain=True), noise_of_run(run)
