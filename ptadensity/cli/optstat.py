"""Print the optimal statistic as JSON, at one point or marginalized over a run's draws."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

import jax
import numpy as np

from ptadensity.cli import options
from ptadensity.cli.held_warnings import held_warnings
from ptadensity.cli.model import data_options, select
from ptadensity.config.edits import COMMON_OPTIONS
from ptadensity.config.points import NamedValues, read_point
from ptadensity.config.setup import READ_OPTIONS
from ptadensity.detection.optimal import TESTED, optimal_statistic
from ptadensity.errors import InputError, inside
from ptadensity.model.model import Model
from ptadensity.runs.folder import check_folder
from ptadensity.runs.optimal import FILES, noise_of_point, noise_of_run, summary_of, write_statistic
from ptadensity.runs.rebuild import checked_model, is_of_library, stored_setup
from ptadensity.runs.stored import open_run


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser, without=("--orf", "--gamma", "--form"))
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--params", type=Path, metavar="FILE", help="the noise, as one JSON object {name: value}")
    source.add_argument("--run", type=Path, metavar="DIR", help="a run, whose model and draws give the noise")
    parser.add_argument("--gamma", type=options.index, metavar="G", help="the template's index (default: the noise's)")
    parser.add_argument("--orf", choices=TESTED, default="hd", help="the correlations to look for (default hd)")
    parser.add_argument(
        "--phase-shifts", type=options.integer(0, 10**8), default=10_000, metavar="N", help="for the p-value (10000)"
    )
    options.add_seed(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"also write {' and '.join(FILES)} there")


def execute(arguments: Namespace) -> int:
    if arguments.out:
        check_folder(arguments.out, FILES)
    # Here --orf and --gamma are the template's, and not the model's.
    of_model = Namespace(**vars(arguments) | {"orf": None, "gamma": None, "form": None})
    with jax.enable_x64(), held_warnings():
        model, values = _from_run(of_model) if arguments.run else _from_file(of_model, arguments.gamma)
        settings = {name: getattr(arguments, name) for name in ("gamma", "orf", "phase_shifts", "seed")}
        with inside(arguments.run or arguments.params):
            statistic = optimal_statistic(model, values, **settings)
    print(json.dumps(summary_of(statistic)))
    if arguments.out:
        write_statistic(statistic, arguments.seed, arguments.out)
    return 0


def _from_file(arguments: Namespace, gamma: float | None) -> tuple[Model, NamedValues]:
    point = read_point(arguments.params)
    model = select(arguments).build(dtype=np.float64, time_domain=True)
    return model, noise_of_point(model, point, gamma, arguments.params)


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
