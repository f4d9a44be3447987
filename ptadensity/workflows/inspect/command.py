"""Describe the data: pulsars, spans, backends, noise conventions, and anything suspect."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity._base.printable import printable
from ptadensity.inputs.config.edits import with_data_options, with_ephemeris_tables
from ptadensity.inputs.config.setup import read_config, set_up
from ptadensity.workflows.inspect.description import description_lines
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.model import data_of, data_options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--config", type=Path, metavar="MODEL.toml", help="also show each pulsar's model, and its cost")
    options.add_ephemeris_tables(parser.add_argument)


def execute(arguments: Namespace) -> int:
    for line in _lines(arguments):
        print(printable(line))
    return 0


def _lines(arguments: Namespace) -> list[str]:
    if not arguments.config and not arguments.ephemeris_tables:
        return description_lines(data_of(arguments), arguments.equad)
    config = with_data_options(read_config(arguments.config), data_options(arguments))
    if arguments.ephemeris_tables:
        config = with_ephemeris_tables(config, arguments.ephemeris_tables)
    setup = set_up(config, data_of(arguments, config), arguments.config)
    of_model = setup.describe().split("\n")
    return [*description_lines(setup.data, setup.equad, setup.processes), "", *of_model]
