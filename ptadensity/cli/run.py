"""Sample the posterior until it has converged, and write the results."""

import time
from argparse import ArgumentParser, Namespace

from ptadensity.cli import options
from ptadensity.cli.analysis import analyse
from ptadensity.model.build import build_model
from ptadensity.results.folder import check_folder


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_sampling_options(parser)


def execute(arguments: Namespace) -> int:
    began = time.perf_counter()
    check_folder(arguments.out)
    processes = options.processes_from(arguments)
    model = build_model(options.reduction_from(arguments, processes), processes, form=arguments.form)
    settings = {"command": "run", "data": str(arguments.data)}
    settings |= {name: getattr(arguments, name) for name in ("orf", "gamma", "equad")}
    return analyse(model, arguments, settings, began)
