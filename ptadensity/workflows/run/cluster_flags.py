"""The flags by which several processes share one run."""

from argparse import ArgumentParser, Namespace

import jax

from ptadensity._base.errors import InputError
from ptadensity.workflows.run import cluster
from ptadensity.workflows.shared.flags.messages import say
from ptadensity.workflows.shared.flags.options import integer
from ptadensity.workflows.shared.folders import is_first


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("several processes").add_argument
    add("--distributed", action="store_true", help="join the other tasks of a Slurm or Open MPI job")
    add("--coordinator", metavar="HOST:PORT", help="or join by hand: where the first process listens")
    add("--processes", type=integer(1), metavar="N", help="their number")
    add("--process-id", type=integer(0), metavar="I", help="this one's, from 0")


def join(arguments: Namespace) -> None:
    """Before JAX computes anything. Only the first process then shows progress."""
    given = arguments.coordinator, arguments.processes, arguments.process_id
    if not arguments.distributed and given == (None, None, None):
        return
    if not arguments.distributed and None in given:
        raise InputError("give all of --coordinator, --processes and --process-id; or, under Slurm, --distributed")
    cluster.join(*given, detect=arguments.distributed)
    if not arguments.quiet:
        place = f"process {jax.process_index()} of {jax.process_count()}"
        say("note", f"{place}. If another process dies, this one ends too; then run all again with --resume")
    arguments.quiet |= not is_first()
