"""What `optstat` and `campaign` share: a template, and a model whose noise a file or a run gives."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.inputs.config.edits import COMMON_OPTIONS
from ptadensity.inputs.config.points import NamedValues, read_point
from ptadensity.inputs.config.setup import READ_OPTIONS, ModelSetup
from ptadensity.inputs.config.tables import plain
from ptadensity.model.model import Model
from ptadensity.workflows.optstat.folder import noise_of_point, noise_of_run
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage.rebuild import checked_model, is_of_library, stored_setup
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import add_figures_option
from ptadensity.workflows.shared.flags.model import data_options, select

OWN = "own"


def add_noise_options(parser: ArgumentParser, *, required: bool, of_run: str, gamma: str) -> None:
    options.add_model_options(parser, without=("--orf", "--gamma", "--form"))
    add_figures_option(parser)
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("--params", type=Path, metavar="FILE", help="the noise, as one JSON object {name: value}")
    source.add_argument("--run", type=Path, metavar="DIR", help=f"a run, whose model and {of_run} give the noise")
    parser.add_argument(
        "--gamma", type=_index, metavar="G", help=f"the template's index, or the noise's {OWN} ({gamma})"
    )


def given_index(arguments: Namespace) -> float | None:
    """--gamma, if it is a number."""
    return None if arguments.gamma == OWN else arguments.gamma


def model_and_noise(arguments: Namespace) -> tuple[Model, NamedValues | None, dict[str, Any]]:
    """In float64, so x64 must be on. The noise is None without --params and --run. The last is for the summary."""
    # Here --orf and --gamma are the template's, and not the model's.
    of_model = Namespace(**vars(arguments) | {"orf": None, "gamma": None, "form": None})
    if arguments.run:
        run = open_run(arguments.run)
        setup = _setup_of_run(run, of_model)
        model = checked_model(run, setup, dtype=np.float64, time_domain=True)
        return model, noise_of_run(run), _settings(arguments, setup)
    point = read_point(arguments.params) if arguments.params else None
    setup = select(of_model)
    model = setup.build(dtype=np.float64, time_domain=True)
    values = None if point is None else noise_of_point(model, point, given_index(arguments), arguments.params)
    return model, values, _settings(arguments, setup)


def _settings(arguments: Namespace, setup: ModelSetup) -> dict[str, Any]:
    """DATA and every option, by its name with underscores; and the model, as a run's summary has it."""
    given = {name: value for name, value in vars(arguments).items() if name not in ("execute", "invocation", "out")}
    return {name: str(x) if isinstance(x, Path) else x for name, x in given.items()} | {"model": plain(setup.config)}


def _index(text: str) -> float | str:
    return OWN if text == OWN else options.index(text)


def _setup_of_run(run: Run, arguments: Namespace) -> ModelSetup:
    kept = [*COMMON_OPTIONS, "cw", "white_noise", "pulsars"]
    if not is_of_library(run):
        kept += [*READ_OPTIONS, "config", "equad"]
    for name in kept:
        if getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} cannot apply, because the run gives the model")
    return stored_setup(
        run,
        arguments.data,
        arguments.noise,
        allow_suspect=arguments.allow_suspect,
        model_file=arguments.config,
        data_options=data_options(arguments),
    )
