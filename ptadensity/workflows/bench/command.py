"""Time the model on this machine: compiling, a value, a gradient, and effective samples a second."""

from argparse import ArgumentParser, Namespace
from typing import Any

from ptadensity.workflows.bench.benchmarking import MAX_DRAWS, benchmark
from ptadensity.workflows.run.flags import built_model
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.messages import say
from ptadensity.workflows.shared.flags.model import select


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_seed(parser)
    parser.add_argument(
        "--max-draws",
        type=options.integer(0),
        default=MAX_DRAWS,
        metavar="N",
        help=f"the cap on each chain; 0 samples nothing (default {MAX_DRAWS})",
    )
    parser.add_argument("--float64", action="store_true", help="compute the density in float64")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def execute(arguments: Namespace) -> int:
    model = built_model(select(arguments), arguments)
    found = benchmark(model, arguments.seed, max_draws=arguments.max_draws, progress=not arguments.quiet)
    print(f"{len(model.pulsars)} pulsars, {len(model.priors)} parameters, {model.form} form, {model.dtype}")
    for label, times in {"Value": found["value"], "Value and gradient": found["gradient"]}.items():
        print(f"{label}: {1e3 * times['seconds']:.4g} ms, after {times['compile_seconds']:.1f} s of compiling")
    if "sampling" in found:
        _print_sampling(found["sampling"])
    return 0


def _print_sampling(found: dict[str, Any]) -> None:
    state = "converged" if found["converged"] else "not converged, so the rates are rough"
    print(f"Before the first draw: {found['warmup_seconds']:.1f} s")
    print(
        f"Sampling by {found['sampler']}: {found['seconds']:.1f} s "
        f"for {found['chains']} chains of {found['draws']} draws, {state}"
    )
    for label, slowest in {"headline parameter": found["headline"], "of all": found["worst"]}.items():
        print(
            f"Slowest {label}: {slowest['ess_per_second']:.4g} effective samples a second "
            f"({slowest['name']}, bulk ESS {slowest['ess_bulk']:.0f})"
        )
    for problem in found["problems"]:
        say("warning", problem)
