"""Parse the command line, and turn bad input into one line and an exit status."""

import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from ptadensity.cli import compare, demo, loglike, optstat, run
from ptadensity.errors import InputError, InputWarning
from samplers.parallel import single_threaded_blas

BAD_INPUT, INTERRUPTED = 2, 130
COMMANDS = {"run": run, "compare": compare, "optstat": optstat, "loglike": loglike, "demo": demo}


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="ptadensity", description="Exact Bayesian analysis of pulsar timing arrays.")
    parser.add_argument("--version", action="version", version=f"ptadensity {version('ptadensity')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            arguments = parser.parse_args(argv)
            with single_threaded_blas():
                return arguments.execute(arguments)
        except InputError as error:
            _say("error", error)
            return BAD_INPUT
        except KeyboardInterrupt:
            _say("interrupted", "stopped before the results were written")
            return INTERRUPTED


def _say(kind: str, message: object) -> None:
    """One line, whatever characters the user's names hold."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    print(f"ptadensity: {kind}: {text}", file=sys.stderr)
