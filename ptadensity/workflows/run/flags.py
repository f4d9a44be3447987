"""The flags of the commands that sample."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ptadensity.inputs.config.setup import ModelSetup
from ptadensity.model.model import Model, without_toas
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import DEFAULTS, FLAG_FIELDS, SAMPLER_OPTIONS, RunOptions
from ptadensity.workflows.shared.flags.figures import add_figures_option
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.options import add_seed

# In the help, the options of each of these samplers stand under this heading.
HEADINGS = {"nuts": "--sampler sweeps or nuts", "smc": "--sampler smc"}


def add_sampling_options(parser: ArgumentParser, samplers: Sequence[str] = tuple(DEFAULTS)) -> None:
    """Add --out, --float64 and the flags of `RunOptions`, for a command that can use these `samplers`."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_seed(parser)
    add_figures_option(parser)
    for name in FLAG_FIELDS:
        if name == "sampler":
            _add_flag(parser.add_argument, name, choices=samplers)
        elif name not in SAMPLER_OPTIONS:
            _add_flag(parser.add_argument, name)
    parser.add_argument("--float64", action="store_true", help="compute the density in float64")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    for sampler, heading in HEADINGS.items():
        if sampler in samplers:
            group = parser.add_argument_group(heading)
            for name in DEFAULTS[sampler]:
                _add_flag(group.add_argument, name)


def _add_flag(add: Callable[..., object], name: str, choices: Sequence[str] = ()) -> None:
    """Add the flag of one field of `RunOptions`. `choices` narrows those that the field has."""
    row = FLAG_FIELDS[name]
    parsing = {"choices": choices} if choices else row.metadata["kind"].parsing
    add(f"--{name.replace('_', '-')}", default=row.default, help=row.metadata["help"], **parsing)


def run_options(arguments: Namespace) -> RunOptions:
    return RunOptions.from_arguments(vars(arguments) | {"progress": not arguments.quiet})


def dtype_of(arguments: Namespace) -> np.dtype:
    return np.dtype(np.float64 if arguments.float64 else np.float32)


def built_model(setup: ModelSetup, arguments: Namespace) -> Model:
    """Build the model in the precision that --float64 chooses. It keeps no TOAs, so dropping `setup` frees them."""
    dtype = dtype_of(arguments)
    with computing_in(dtype), held_warnings():
        return without_toas(setup.build(dtype=dtype))
