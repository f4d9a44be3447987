"""From the flags of the data and the model to the library's `ModelSetup`."""

from argparse import Namespace
from typing import Any

from ptadensity.inputs.config.edits import (
    COMMON_OPTIONS,
    with_binary,
    with_common_options,
    with_data_options,
    with_ephemeris_tables,
    with_white_noise,
)
from ptadensity.inputs.config.processes import Data
from ptadensity.inputs.config.setup import READ_OPTIONS, ModelSetup, inside_file, read_config, read_data, set_up
from ptadensity.inputs.config.tables import Table
from ptadensity.workflows.shared.origin import origin_of_files

DATA_FLAGS = ("equad", "pulsars", "allow_suspect", *READ_OPTIONS)


def select(arguments: Namespace) -> ModelSetup:
    config = config_of(arguments)
    return set_up(config, data_of(arguments, config), arguments.config)


def config_of(arguments: Namespace) -> Table:
    """The model file, with the flags applied."""
    config = read_config(arguments.config)
    common = {name: getattr(arguments, name) for name in COMMON_OPTIONS if getattr(arguments, name) is not None}
    with inside_file(arguments.config):
        config = with_data_options(config, data_options(arguments))
        if arguments.form:
            config["form"] = arguments.form
        config = with_white_noise(with_common_options(config, common), arguments.white_noise)
        if getattr(arguments, "ephemeris_tables", None):
            config = with_ephemeris_tables(config, arguments.ephemeris_tables)
        return with_binary(config) if arguments.cw else config


def data_options(arguments: Namespace) -> dict[str, Any]:
    """Those that were given. Not every command has them all."""
    given = {name: getattr(arguments, name, None) for name in DATA_FLAGS}
    return {name: value for name, value in given.items() if value or isinstance(value, float)}


def data_of(arguments: Namespace, config: Table | None = None) -> Data:
    """DATA, read as `config` says, or without one as the flags say."""
    if config is None:
        config = with_data_options({}, data_options(arguments))
    return read_data(arguments.data, config, noise=arguments.noise, progress=not getattr(arguments, "quiet", False))


def origin_of(command: str, arguments: Namespace, setup: ModelSetup) -> dict[str, Any]:
    return origin_of_files(
        command, setup, data=arguments.data, config=arguments.config, noise=arguments.noise, flags=vars(arguments)
    )
