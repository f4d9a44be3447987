"""The flag that asks for figures in formats for print, and the folder of a check's figure."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from ptadensity._base.errors import InputError
from ptadensity.workflows.shared.check_folder import CheckFolder
from ptadensity.workflows.shared.figures.saving import checked_formats


def add_figures_option(parser: ArgumentParser) -> None:
    """Add `--figures`. `arguments.figures` is then the `formats` for `plots.save`: a tuple, empty without the flag."""
    parser.add_argument(
        "--figures", type=_formats, default=(), metavar="pdf,svg", help="write the figures in these formats, beside PNG"
    )


def folder_of(command: str, arguments: Namespace) -> CheckFolder:
    return CheckFolder(arguments.out, command, arguments.seed, arguments.figures, arguments.invocation)


def _formats(text: str) -> tuple[str, ...]:
    try:
        return checked_formats(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
