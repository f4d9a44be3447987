"""The flags of the commands that sample."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptadensity.workflows.run.sampling.options import CHAIN_METHODS, DEFAULTS, RANGES, STARTS, RunOptions
from ptadensity.workflows.shared.flags.figures import add_figures_option
from ptadensity.workflows.shared.flags.options import add_device, add_seed, fraction, integer


def add_sampling_options(parser: ArgumentParser, samplers: Sequence[str] = tuple(DEFAULTS)) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_seed(parser)
    add_figures_option(parser)
    parser.add_argument("--sampler", choices=samplers, help="default: the checkpoint's, or the fastest exact one")
    add_device(parser, "default: a GPU if there is one, unless the model is faster on the CPU")
    parser.add_argument(
        "--chain-method", choices=CHAIN_METHODS, help="a thread each, or many in one program (default: that on a GPU)"
    )
    parser.add_argument("--float64", action="store_true", help="compute the density in float64")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--resume", action="store_true", help="go on from DIR's checkpoint, or start if it has none")
    parser.add_argument(
        "--checkpoint-every", type=integer(0), default=10, metavar="S", help="seconds between checkpoints (default 10)"
    )
    add = parser.add_argument_group("--sampler sweeps or nuts").add_argument
    add("--chains", type=integer(*RANGES["chains"]), metavar="N", help="default: one per core; vectorized, 32 or 256")
    add("--warmup", type=integer(0), metavar="N", help="tuning steps a chain (default: by sampler and model)")
    add("--min-draws", type=integer(0), metavar="N", help="the least in each chain; with --resume, it extends a run")
    add("--max-draws", type=integer(1), metavar="N", help="the cap on each chain (default 20000)")
    add("--target-acceptance", type=fraction, metavar="P", help="chooses nuts; higher diverges less (default 0.75)")
    if "smc" not in samplers:
        parser.set_defaults(particles=None, start=None)
        return
    add = parser.add_argument_group("--sampler smc").add_argument
    add("--particles", type=integer(*RANGES["particles"]), metavar="N", help="default 2000")
    add("--start", choices=STARTS, help="default: a variational fit, or with signals the prior")


def run_options(arguments: Namespace) -> RunOptions:
    own = {name: getattr(arguments, name) for defaults in DEFAULTS.values() for name in defaults}
    return RunOptions(
        seed=arguments.seed,
        sampler=arguments.sampler,
        chain_method=arguments.chain_method,
        device=arguments.device,
        resume=arguments.resume,
        checkpoint_every=arguments.checkpoint_every,
        progress=not arguments.quiet,
        figures=arguments.figures,
        invocation=arguments.invocation,
        **own,
    )


def dtype_of(arguments: Namespace) -> np.dtype:
    return np.dtype(np.float64 if arguments.float64 else np.float32)
