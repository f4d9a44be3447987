"""Reduce the pulsars once, to a small file that the other commands take as DATA."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity.inputs.files.saved_reduction import save_reduction
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.model import select
from ptadensity.workflows.shared.folders import check_folder, make_folder


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser, without=("--cw", "--form", "--white-noise"))
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the new file")
    parser.set_defaults(cw=False, form=None, white_noise=None)


def execute(arguments: Namespace) -> int:
    check_folder(arguments.out.parent, [arguments.out.name])
    setup = select(arguments)
    with held_warnings():
        reduction = setup.reduce()
    make_folder(arguments.out.parent)
    save_reduction(reduction, arguments.out)
    print(f"{len(reduction.names)} pulsars are reduced in {arguments.out}")
    return 0
