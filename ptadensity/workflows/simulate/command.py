"""Write a simulated array as feather pulsars, with its truth: a new one, or DATA with new residuals."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.white.resolve import resolve_white
from ptadensity.inputs.config.points import read_point
from ptadensity.inputs.config.setup import READ_OPTIONS, set_up
from ptadensity.inputs.config.tables import Table
from ptadensity.inputs.simulation import simulate, white_array
from ptadensity.parts.part_lists import check_terms, white_parts
from ptadensity.pulsars.limits import MAX_PULSARS
from ptadensity.pulsars.noise.noise_dictionary import without_white_values
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.model import config_of, data_of
from ptadensity.workflows.simulate.arrays import (
    check_simulation_folder,
    typical_values,
    typical_white_values,
    write_simulation,
)

SCHEDULE = {"years": 15.0, "cadence_days": 30.0, "uncertainty": 5e-7}


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser, without=("data", "--pulsars", "--form"))
    add = parser.add_argument
    add("data", type=Path, nargs="?", metavar="DATA", help="pulsars whose TOAs, timing models and white noise to copy")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the pulsars and truth.json")
    add("--params", type=Path, metavar="FILE", help="true values, as one JSON object {name: value}")
    add("--pulsars", metavar="N|A,B,...", help="how many (default 20), or which of DATA's")
    add("--years", type=options.number, metavar="Y", help="default 15")
    add("--cadence-days", type=options.number, metavar="D", help="default 30")
    add("--uncertainty", type=options.number, metavar="S", help="of each TOA, in seconds (default 5e-7)")
    add("--bare", action="store_true", help="leave the white-noise values out of the pulsars' files")
    options.add_seed(parser)
    parser.set_defaults(form=None)


def execute(arguments: Namespace) -> int:
    check_simulation_folder(arguments.out)
    random = np.random.default_rng([arguments.seed, 1])
    count_or_names = arguments.pulsars
    arguments.pulsars = options.names(count_or_names) if count_or_names and arguments.data else None
    config = config_of(arguments)
    pulsars = _copied(arguments, config) if arguments.data else _new(arguments, count_or_names or "20", random)
    setup = set_up(config, pulsars, arguments.config)
    processes, _ = check_terms(setup.processes)
    values = typical_values(random, processes, len(pulsars))
    if white := white_parts(setup.processes):
        values |= typical_white_values(random, resolve_white(white, pulsars, setup.equad))
    if arguments.params:
        values |= read_point(arguments.params)
    array = simulate(
        arguments.seed,
        setup.processes,
        values=values,
        pulsars=pulsars,
        equad=setup.equad,
        allow_suspect=setup.allow_suspect,
    )
    if arguments.bare:
        array = replace(array, pulsars=tuple(map(without_white_values, array.pulsars)))
    write_simulation(array, setup.equad, arguments.out)
    print(f"{len(pulsars)} pulsars and truth.json are in {arguments.out}")
    return 0


def _new(arguments: Namespace, count: str, random: np.random.Generator) -> Sequence[Pulsar]:
    if not count.strip().isdecimal() or not 1 <= int(count) <= MAX_PULSARS:
        raise InputError(f"without DATA, --pulsars must be a number from 1 to {MAX_PULSARS}, not '{count}'")
    for name in ("noise", *READ_OPTIONS):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for the pulsars of DATA; a new array takes --uncertainty")
    given = {name: getattr(arguments, name) for name in SCHEDULE if getattr(arguments, name) is not None}
    return white_array(random, int(count), **SCHEDULE | given)


def _copied(arguments: Namespace, config: Table) -> Sequence[Pulsar]:
    for name in SCHEDULE:
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} cannot apply, because DATA gives the TOAs")
    data = data_of(arguments, config)
    if isinstance(data, Reduction):
        raise InputError(f"{arguments.data}: reduced data hold no TOAs to copy")
    return data
