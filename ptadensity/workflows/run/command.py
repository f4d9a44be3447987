"""Sample the posterior until it has converged, and write the results."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.processes import Data, names_of
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.run import cluster_flags
from ptadensity.workflows.run.flags import add_sampling_options, built_model, run_options
from ptadensity.workflows.run.outcome import exit_status, print_run
from ptadensity.workflows.run.running import sample_and_save
from ptadensity.workflows.run.storage.claim import check_out
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.model import origin_of, select


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    add_sampling_options(parser)
    cluster_flags.add_options(parser)
    parser.add_argument("--reconstruct", metavar="A,B,...", help="plot these pulsars' processes in time, or 'all'")


def execute(arguments: Namespace) -> int:
    began = time.perf_counter()
    cluster_flags.join(arguments)
    check_out(arguments.out, resume=arguments.resume)
    setup = select(arguments)
    reconstructed = _chosen_pulsars(arguments.reconstruct, setup.data)
    model, origin = built_model(setup, arguments), origin_of("run", arguments, setup)
    del setup  # frees the TOAs
    run, _ = sample_and_save(model, run_options(arguments), arguments.out, origin, began, reconstructed=reconstructed)
    print_run(run, began)
    return exit_status(run)


def _chosen_pulsars(listed: str | None, data: Data) -> Sequence[Pulsar]:
    if listed is None:
        return []
    if isinstance(data, Reduction):
        raise InputError("--reconstruct needs the pulsars' TOAs, and reduced data hold none")
    names = names_of(data) if listed == "all" else options.names(listed)
    refuse_unknown(names, names_of(data), "pulsar for --reconstruct,")
    return [pulsar for pulsar in data if pulsar.name in names]
