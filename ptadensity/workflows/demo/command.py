"""Simulate a small array, analyse it, and show the truth beside the result."""

import time
from argparse import ArgumentParser, Namespace

from ptadensity.model.build import build_model
from ptadensity.workflows.run.flags import add_sampling_options, dtype_of, run_options
from ptadensity.workflows.run.outcome import exit_status, print_run
from ptadensity.workflows.run.running import sample_and_save
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.storage.claim import check_out
from ptadensity.workflows.simulate.arrays import demo_array


def add_arguments(parser: ArgumentParser) -> None:
    add_sampling_options(parser)


def execute(arguments: Namespace) -> int:
    began = time.perf_counter()
    check_out(arguments.out, resume=arguments.resume)
    array, processes = demo_array(arguments.seed)
    dtype = dtype_of(arguments)
    with computing_in(dtype):
        model = build_model(array.pulsars, processes, dtype=dtype)
    chosen = run_options(arguments)
    run, _ = sample_and_save(model, chosen, arguments.out, {"command": "demo"}, began, truth=array.truth)
    print_run(run, began)
    return exit_status(run)
