"""Write the pulsars as enterprise's feather files, which are read much faster than par and tim files."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.convert import convert
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.model import data_of
from ptadensity.workflows.shared.folders import check_writable


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser, without=("--equad", "--allow-suspect"))
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the new files")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def execute(arguments: Namespace) -> int:
    check_writable(arguments.out)
    data = data_of(arguments)
    if isinstance(data, Reduction):
        raise InputError(f"{arguments.data}: reduced data hold no TOAs to write")
    count = len(convert(data, arguments.out))
    print(f"{count} feather {'file is' if count == 1 else 'files are'} in {arguments.out}")
    return 0
