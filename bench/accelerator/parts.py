"""One part of the benchmark, on JAX's default device. It prints each finding as a line of JSON as soon as it has it."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import ptadensity as pta
from bench import plain, timing
from bench.accelerator import h100
from bench.data import read_reduction
from bench.gradients import density_of
from bench.sampling import report
from samplers.sweeping.run import example_of_draws

Finding = dict[str, Any]

PULSARS = (60, 200, 20, 120)  # the two that give the growth come first
DENSITIES = ("standardized", "collapsed", "marginal", "plain")
LARGEST_MARGINAL_ON_A_CPU = 120
POINTS = 8  # near the posterior, and as many from the prior
# For each number of chains, the transitions of warm-up and the draws. Warm-up is short, as many chains learn together.
RUNS = {1: (300, 400), 32: (60, 50), 256: (60, 50)}
NG15_STEP_SIZE = 0.14  # of its latents after warm-up, which sets the length of their trajectory
SWEEPS_IN_A_CALL = 3 * 16  # of the program of sampling, at most
CONJUGATE_GRADIENTS = 3  # the most trips of any loop of a sweep whose length is not fixed


def simulated(pulsars: int) -> pta.Reduction:
    values = {"gw_log10_A": -14.5, "gw_gamma": 13 / 3, "red_noise_log10_A": -15, "red_noise_gamma": 3}
    return pta.reduce(pta.simulate(0, values=values, pulsars=pulsars).pulsars)


def agreement(data: pta.Reduction, deadline: float) -> Iterator[Finding]:
    """Float32 on the device, and on the CPU, against float64 on the CPU. Prior draws need the slower factorization.

    The standardized transform has a jitter that depends on the dtype, so that form differs by more on any device.
    """
    cpu, device = jax.devices("cpu")[0], jax.devices()[0]
    for form in ("collapsed", "standardized"):
        model = pta.build_model(data, form=form)
        keys = jax.random.split(jax.random.key(0), POINTS)
        points = jax.device_get([draw(key) for draw in (model.initial_position, model.prior_position) for key in keys])
        with jax.default_device(cpu), jax.enable_x64():
            exact = _values_and_gradients(pta.build_model(data, form=form, dtype=np.float64), points)
        errors = {}
        for each in dict.fromkeys([device, cpu]):
            with jax.default_device(each):
                values, gradients = _values_and_gradients(model, points)
            of_gradients = np.linalg.norm(gradients - exact[1], axis=1) / np.linalg.norm(exact[1], axis=1)
            errors[each] = np.array([np.abs(values - exact[0]), of_gradients]).reshape(2, 2, POINTS).max(axis=2)
        for i, where in enumerate(("near the posterior", "across the prior")):
            found, of_cpu = errors[device][:, i], errors[cpu][:, i]
            holds = bool(np.all(found < 2 * of_cpu + [0.05, 1e-3]))
            yield {"form": form, "where": where, "value": found[0], "gradient": found[1], "holds": holds}


def _values_and_gradients(model: pta.Model, points: list) -> tuple[np.ndarray, np.ndarray]:
    function = jax.jit(lambda logdensity, point: jax.value_and_grad(logdensity)(point))
    values, gradients = zip(*(function(model.unconstrained_logdensity, point) for point in points), strict=True)
    return np.array(values, float) + model.log_offset, np.array([ravel_pytree(each)[0] for each in gradients], float)


def gradients(data: pta.Reduction, deadline: float) -> Iterator[Finding]:
    """The time of one value and gradient, in simulated arrays."""
    for pulsars in PULSARS:
        reduction = simulated(pulsars)
        for name in DENSITIES:
            if name == "marginal" and pulsars > LARGEST_MARGINAL_ON_A_CPU and jax.default_backend() == "cpu":
                continue
            if name == "plain":
                timer = timing.GradientTimer(*plain.plain_density(reduction))
            else:
                model = pta.build_model(reduction, form="standardized" if name == "standardized" else "collapsed")
                timer = timing.GradientTimer(*density_of(model, name.replace("marginal", "dense")))
            milliseconds = 1e3 * float(np.median([timer() for _ in range(3)]))
            yield {"density": name, "pulsars": pulsars, "milliseconds": milliseconds}


def sampling(data: pta.Reduction, deadline: float) -> Iterator[Finding]:
    """Effective samples a second of the background's worse parameter, after warm-up."""
    model, seconds_a_chain = pta.build_model(data), 0.0
    for chains, (warmup, draws) in RUNS.items():
        if chains * seconds_a_chain > deadline - time.time():
            yield {"chains": chains, "skipped": f"it would take about {chains * seconds_a_chain:.0f} s"}
            continue
        options = {"chains": chains, "warmup": warmup, "min_draws": draws, "max_draws": draws}
        run = pta.analysis.run(model, chain_method="vectorized", progress=False, **options)
        seconds = run.record["seconds"]
        ess = min(run.diagnostics["ess_bulk"][name] for name in ("gw_log10_A", "gw_gamma"))
        yield {
            "chains": chains,
            "ess_per_second": float(ess) / seconds["sampling"],
            "seconds_before_the_first_draw": seconds["warmup"],
            "rounding_error": run.record["rounding_error"],
        }
        if jax.default_backend() == "cpu" and chains > 1:  # there the time goes with the chains
            seconds_a_chain = 2 * seconds["sampling"] / chains


def launches(data: pta.Reduction, deadline: float) -> Iterator[Finding]:
    """As compiled for an H100. A gradient's are those of a point that needs no slower factorization."""
    for form in ("collapsed", "standardized"):
        model = pta.build_model(data, form=form)
        arguments = model.unconstrained_logdensity, timing.quiet_position(model)
        text = h100.compiled_text(lambda logdensity, point: jax.value_and_grad(logdensity)(point), *arguments)
        yield {"program": f"{form} gradient"} | h100.count_launches(text, unknown_trips=0)._asdict()
    function, arguments = example_of_draws(pta.build_model(data).blocks, chains=256, step_size=NG15_STEP_SIZE)
    with jax.enable_x64():
        count = h100.count_launches(h100.compiled_text(function, *arguments), CONJUGATE_GRADIENTS)
    yield {"program": "sweep of 256 chains"} | {name: n // SWEEPS_IN_A_CALL for name, n in count._asdict().items()}


PARTS = {part.__name__: part for part in (agreement, gradients, sampling, launches)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("deadline", type=float, help="on the clock of time.time")
    parser.add_argument("data", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.part == "gradients" and jax.config.jax_platforms == "cpu":
        timing.use_one_core()
    warnings.simplefilter("ignore", pta.ConvergenceWarning)  # the runs have a fixed length
    data = read_reduction(arguments.data) if arguments.data else simulated(plain.YARDSTICK_PULSARS)
    for finding in PARTS[arguments.part](data, arguments.deadline):
        report(**{name: float(f"{x:.3g}") if isinstance(x, float) else x for name, x in finding.items()})


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
