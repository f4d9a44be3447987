"""Print the optimal statistic as JSON, at one point or marginalized over a run's draws."""

import json
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path

import jax

from ptadensity._base.errors import InputError, inside
from ptadensity.workflows.optstat.folder import SUMMARY_NAME, summary_of, write_statistic
from ptadensity.workflows.optstat.given_noise import add_noise_options, given_index, model_and_noise
from ptadensity.workflows.optstat.optimal import DENSE_DRAWS, joint_optimal_statistic
from ptadensity.workflows.optstat.pair_covariance import MAX_PULSARS
from ptadensity.workflows.optstat.template import BINARIES_GAMMA, TESTED, checked_names
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import folder_of
from ptadensity.workflows.shared.flags.held_warnings import held_warnings

PASSED_ON = ("phase_shifts", "seed", "sky_scrambles", "by_frequency", "pair_covariance", "dense_draws")


def add_arguments(parser: ArgumentParser) -> None:
    add_noise_options(parser, required=True, of_run="draws", gamma="default: own, or 13/3 with several patterns")
    add, count = parser.add_argument, options.integer(0, 10**8)
    add("--orf", default="hd", metavar="A,B,...", help=f"of {', '.join(TESTED)}; several are fitted together (hd)")
    add("--phase-shifts", type=count, default=10_000, metavar="N", help="for p_value (10000)")
    add("--sky-scrambles", type=count, default=0, metavar="N", help="for p_value_sky (0)")
    add("--by-frequency", action="store_true", help="also give the correlated power at each frequency")
    add("--pair-covariance", action=BooleanOptionalAction, help="find the covariance of pairs (default: with --out)")
    add("--dense-draws", type=count, default=DENSE_DRAWS, metavar="N", help=f"for it and p_value_gx2 ({DENSE_DRAWS})")
    options.add_seed(parser)
    add("--out", type=Path, metavar="DIR", help="also write optstat.json and optstat.png there")


def execute(arguments: Namespace) -> int:
    with inside("--orf"):
        orfs = checked_names(options.names(arguments.orf))
    folder = folder_of("optstat", arguments)._replace(summary_name=SUMMARY_NAME) if arguments.out else None
    if folder:
        folder.refuse_if_taken()
    elif arguments.figures:
        raise InputError("--figures is for the figure that --out writes, and there is no --out")
    gamma = BINARIES_GAMMA if arguments.gamma is None and len(orfs) > 1 else given_index(arguments)
    with jax.enable_x64(), held_warnings():
        model, values, settings = model_and_noise(arguments)
        assert values is not None
        if arguments.pair_covariance is None:
            arguments.pair_covariance = bool(
                arguments.out and arguments.dense_draws and len(model.pulsars) <= MAX_PULSARS
            )
        with inside(arguments.run or arguments.params):
            fits = joint_optimal_statistic(
                model, values, orfs, gamma=gamma, **{name: getattr(arguments, name) for name in PASSED_ON}
            )
    print(json.dumps(summary_of(fits)))
    if folder:
        write_statistic(fits, settings, folder)
    return 0
