"""Find how much each pulsar supports the common process, from one run."""

import time
from argparse import ArgumentParser, Namespace

from ptadensity.workflows.dropout.factors import dropout_factors
from ptadensity.workflows.dropout.folder import write_dropout
from ptadensity.workflows.run import cluster_flags
from ptadensity.workflows.run.flags import add_sampling_options, built_model, run_options
from ptadensity.workflows.run.outcome import exit_status, print_run
from ptadensity.workflows.run.running import sample_and_save
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.storage.claim import check_folder_of_runs
from ptadensity.workflows.shared.by_pulsar.dropping import dropped_process
from ptadensity.workflows.shared.check_folder import RUN
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import folder_of
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.messages import NOT_CONVERGED, say
from ptadensity.workflows.shared.flags.model import origin_of, select
from ptadensity.workflows.shared.folders import is_first


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    parser.add_argument("--process", metavar="NAME", help="the common process to drop, if the model has several")
    add_sampling_options(parser, samplers=("sweeps", "nuts"))
    cluster_flags.add_options(parser)


def execute(arguments: Namespace) -> int:
    began, out, folder = time.perf_counter(), arguments.out, folder_of("dropout", arguments)
    cluster_flags.join(arguments)
    resumed = check_folder_of_runs(out, [RUN], folder.refuse_if_taken, resume=arguments.resume)
    setup, chosen = select(arguments), run_options(arguments)
    with held_warnings():
        model = built_model(setup, arguments)
        placement = dropped_process(model, arguments.process)
    origin = origin_of("dropout", arguments, setup)
    del setup  # frees the TOAs
    run, _ = sample_and_save(model, chosen, out / RUN, origin, began)
    print_run(run, began)
    if run.interrupted:
        raise KeyboardInterrupt
    if not is_first():
        return exit_status(run)
    with computing_in(model.dtype):
        found = dropout_factors(model, run, placement, chosen.seed, chosen.shows_progress)
    write_dropout(found, origin, folder, replace=resumed)
    print(f"{found}, {time.perf_counter() - began:.0f} s. Results are in {out}")
    for failure in found.failures:
        say("warning", failure)
    return 0 if found.converged else NOT_CONVERGED
