"""Fit every pulsar's noise alone, with no noise values given, and write a noise dictionary."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.inputs.config.edits import with_data_options
from ptadensity.inputs.config.processes import Data
from ptadensity.inputs.config.setup import READ_OPTIONS, drop_unread, read_as_configured, read_config, set_up
from ptadensity.inputs.config.tables import plain
from ptadensity.inputs.files.one_by_one import read_what_can_be
from ptadensity.inputs.files.read import check_names
from ptadensity.workflows.noise.fitting import fit_and_save
from ptadensity.workflows.noise.folder import NOISE, check_noise_folder
from ptadensity.workflows.noise.one_pulsar import LEAST_BAYES_FACTOR, POINTS, NoiseJob
from ptadensity.workflows.run import cluster_flags
from ptadensity.workflows.run.flags import add_sampling_options, dtype_of, run_options
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.messages import NOT_CONVERGED, say
from ptadensity.workflows.shared.flags.model import data_options
from ptadensity.workflows.shared.folders import is_first

OF_SINGLE_PULSARS = ("pulsars", "pulsar", "tim", "allow_suspect")  # keys in which the jobs of one folder may differ


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    add = parser.add_argument
    add("--config", type=Path, metavar="MODEL.toml", help="the noise model (default: white noise and red noise)")
    add("--point", choices=POINTS, default="maximum", help="of the posterior, for noise.json (default maximum)")
    add("--optional", type=options.names, metavar="A,B,...", help="keep these processes only where the data need them")
    add("--least-bayes-factor", type=options.number, metavar="B", help=f"to keep one (default {LEAST_BAYES_FACTOR:g})")
    add_sampling_options(parser, samplers=("sweeps", "nuts"))
    cluster_flags.add_options(parser)


def execute(arguments: Namespace) -> int:
    began = time.perf_counter()
    least = arguments.least_bayes_factor
    if least is not None and not arguments.optional:
        raise InputError("--least-bayes-factor decides between the parts that --optional names, and there are none")
    cluster_flags.join(arguments)
    check_noise_folder(arguments.out, resume=arguments.resume)
    config = read_config(arguments.config) if arguments.config else {"noise": {"red_noise": {}}}
    config = with_data_options(config, data_options(arguments))
    read_options = {key: config[key] for key in READ_OPTIONS if key in config}
    shared_model = plain({key: table for key, table in config.items() if key not in OF_SINGLE_PULSARS})

    def read_some(path: Path, names: Sequence[str] | None) -> Data:
        return read_as_configured(path, config, names, arguments.noise, not arguments.quiet)

    wanted = check_names(config["pulsars"]) if "pulsars" in config else None
    pulsars, failures = read_what_can_be(arguments.data, wanted, read_some)
    drop_unread(config, arguments.data, [pulsar.name for pulsar in pulsars])
    setup = set_up(config, pulsars, arguments.config)
    job = NoiseJob(
        parts=setup.processes,
        options=run_options(arguments),
        out=arguments.out,
        point=arguments.point,
        equad=setup.equad,
        form=config.get("form"),
        dtype=dtype_of(arguments),
        allow_suspect=setup.allow_suspect,
        source={"data": str(arguments.data), "noise": arguments.noise and str(arguments.noise)},
        read_options=read_options,
        shared_model=shared_model,
        optional=arguments.optional or (),
        least_bayes_factor=LEAST_BAYES_FACTOR if least is None else least,
    )
    with computing_in(job.dtype):
        fit = fit_and_save(job, pulsars, failures, began)
    if is_first():
        print(f"{fit}, {time.perf_counter() - began:.0f} s. The noise values are in {arguments.out / NOISE}")
        for problem in fit.problems:
            say("warning", problem)
    return 0 if fit.converged else NOT_CONVERGED
