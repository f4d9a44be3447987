"""Parse the command line, and turn bad input, signals and lost processes into one line and an exit status."""

import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

import jax
from numpy.linalg import LinAlgError

from ptadensity import __version__
from ptadensity._base.devices import memory_advice
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.cli.cache import UNREADABLE, discard_unreadable, use_cache
from ptadensity.cli.signals import end_soon_after_signals, exit_at_once, sigterm_as_ctrl_c
from ptadensity.cli.xla_log import without_slow_compile_alarms
from ptadensity.workflows import COMMANDS, command_module
from ptadensity.workflows.run.cluster import HostLostError
from ptadensity.workflows.run.sampling.dispatch import computing_in, heartbeat
from ptadensity.workflows.shared.flags.messages import BAD_INPUT, INTERRUPTED, PROCESS_LOST, TERMINATED, say
from ptadensity.workflows.shared.invocation import Invocation

MODULES = {name: command_module(name) for name in COMMANDS}


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    own_process = argv is None
    if own_process:
        end_soon_after_signals(_say_stopped)
    cache = use_cache() if own_process else None
    quiet_compiler = without_slow_compile_alarms() if own_process else nullcontext()
    invocation = Invocation(sys.argv[1:] if argv is None else argv)
    never_silent = heartbeat(shown=own_process and "--quiet" not in invocation.arguments)
    with (
        quiet_compiler,
        never_silent,
        _warnings_as_lines(cache, invocation.warnings),
        sigterm_as_ctrl_c() as terminated,
    ):
        status = _execute(invocation)
    status = TERMINATED if status == INTERRUPTED and terminated else status
    if status in (BAD_INPUT, PROCESS_LOST) and jax.distributed.is_initialized():
        exit_at_once(status)
    if own_process and status in (INTERRUPTED, TERMINATED) and not jax.distributed.is_initialized():
        exit_at_once(status)  # a thread may still be compiling
    return status


def _say_stopped() -> None:
    say("interrupted", "stopped before all the results were written; a command with a checkpoint goes on with --resume")


def _execute(invocation: Invocation) -> int:
    parser = Parser(prog="ptadensity", description="Exact Bayesian analysis of pulsar timing arrays.")
    parser.add_argument("--version", action="version", version=f"ptadensity {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in MODULES.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        if command.get_default("quiet") is None:
            command.add_argument("--quiet", action="store_true", help="show no progress")
        command.set_defaults(execute=module.execute, invocation=invocation)
    arguments = None
    try:
        arguments = parser.parse_args(invocation.arguments)
        if getattr(arguments, "device", None) == "cpu":
            jax.config.update("jax_platforms", "cpu")  # or JAX would take most of the memory of any GPU
        with computing_in(), memory_advice("use fewer pulsars, frequencies or draws"):
            return arguments.execute(arguments)
    except InputError as error:
        say("error", error)
        return BAD_INPUT
    except (OverflowError, LinAlgError) as error:
        say("error", f"the numbers are out of range ({error}); look for an extreme value in the model or the noise")
        return BAD_INPUT
    except HostLostError as error:
        say("error", f"{error}; to go on from the checkpoint, run again with --resume")
        return PROCESS_LOST
    except KeyboardInterrupt:
        advice = "; to go on, run again with --resume" if hasattr(arguments, "resume") else ""
        say("interrupted", f"stopped before the results were written{advice}")
        return INTERRUPTED


@contextmanager
def _warnings_as_lines(cache: Path | None, shown: list[str]) -> Iterator[None]:
    """Show each warning once, as one line, and add it to `shown`. Mend a damaged entry of our `cache` in silence."""

    def show(message: Warning | str, *where: object, **more: object) -> None:
        text = str(message)
        mended = cache is not None and discard_unreadable(cache, text)
        if not mended and text not in shown:
            shown.append(text)
            say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.filterwarnings("always", UNREADABLE)
        warnings.showwarning = show
        yield
