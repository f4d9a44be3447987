"""Join the other processes of a run, on JAX's distributed runtime."""

from argparse import ArgumentParser, Namespace

import jax

from ptadensity.cli.messages import say
from ptadensity.cli.options import integer
from ptadensity.errors import InputError

HEARTBEAT, FAREWELL = 60, 3600  # s: before a silent process counts as dead, and for the first to write the results


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("several processes").add_argument
    add("--distributed", action="store_true", help="join the other tasks of a Slurm or Open MPI job")
    add("--coordinator", metavar="HOST:PORT", help="or join by hand: where the first process listens")
    add("--processes", type=integer(1), metavar="N", help="their number")
    add("--process-id", type=integer(0), metavar="I", help="this one's, from 0")


def join(arguments: Namespace) -> None:
    """Before JAX computes anything. Only the first process then shows progress, and uses the folder."""
    address, count, rank = given = arguments.coordinator, arguments.processes, arguments.process_id
    if not arguments.distributed and given == (None, None, None):
        return
    if not arguments.distributed and None in given:
        raise InputError("give all of --coordinator, --processes and --process-id; or, under Slurm, --distributed")
    if address is not None and not address.rpartition(":")[2].isdecimal():
        raise InputError(f"--coordinator must be HOST:PORT, not '{address}'")
    if None not in (count, rank) and rank >= count:
        raise InputError(f"--process-id counts from 0, so it must be below {count}")
    jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM for itself
    try:
        jax.distributed.initialize(
            *given,
            cluster_detection_method=None if arguments.distributed else "deactivate",
            coordinator_bind_address=address,
            heartbeat_timeout_seconds=HEARTBEAT,
            shutdown_timeout_seconds=FAREWELL,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes; is this a Slurm or Open MPI job? ({error})") from None
    if not arguments.quiet:
        place = f"process {jax.process_index()} of {jax.process_count()}"
        say("note", f"{place}. If another process dies, this one ends too; then run all again with --resume")
    arguments.quiet |= not is_first()


def is_first() -> bool:
    return jax.process_index() == 0
