"""Find each pulsar's likelihood of an uncorrelated common amplitude, and the posterior of their product."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity.workflows.factorized.folder import write_factorized
from ptadensity.workflows.factorized.likelihood import factorize
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import add_figures_option, folder_of
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.messages import NOT_CONVERGED, say
from ptadensity.workflows.shared.flags.model import origin_of, select


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser, without=("--orf", "--cw", "--form"))
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_figures_option(parser)
    options.add_seed(parser)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(orf="curn", cw=False, form=None)


def execute(arguments: Namespace) -> int:
    began, folder = time.perf_counter(), folder_of("factorized", arguments)
    folder.refuse_if_taken()
    setup = select(arguments)
    with computing_in():
        with held_warnings():
            model = setup.build()
        found = factorize(model, arguments.seed, not arguments.quiet)
    write_factorized(found, origin_of("factorized", arguments, setup), folder)
    print(f"{found}, {time.perf_counter() - began:.0f} s. Results are in {folder.path}")
    for problem in (*found.problems, *found.remarks):
        say("warning", problem)
    return 0 if found.converged else NOT_CONVERGED
