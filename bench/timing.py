"""Time gradients inside compiled loops, as samplers call them, and the costs of effective samples."""

import os
import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from bench import plain
from ptadensity.workflows.bench.benchmarking import GradientTimer as GradientTimer
from ptadensity.workflows.bench.benchmarking import ValueTimer as ValueTimer
from ptadensity.workflows.bench.benchmarking import quiet_position as quiet_position

Density = tuple[Callable[[Any], jax.Array], Any]  # a log-density and a point to time it at


def use_one_core() -> set[int]:
    """Call before JAX's backend starts. Returns the cores that there were.

    On more than one core, the batched factorizations of `bench/plain.py` can deadlock.
    """
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    return cores


def machine() -> dict[str, str]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return {"processor": name, "python": platform.python_version(), "jax": jax.__version__}


def one_blas_thread() -> AbstractContextManager:
    """OpenBLAS's threads spin while they wait, which makes small factorizations on busy cores many times slower."""
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be limited)

    return threadpool_limits(1, "blas")


def yardstick() -> GradientTimer:
    """The unit of all timings: one value and gradient of `bench/plain.py`. It needs `use_one_core`."""
    return GradientTimer(*plain.yardstick())


def interleave(timers: Mapping[Any, Callable[[], float]], repeats: int = 15) -> dict[Any, dict[str, Any]]:
    """The quartiles of each timer, and of its ratio to any that is named "yardstick" in the same round."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    found = {name: {"milliseconds": quartiles([1e3 * times[name] for times in rounds])} for name in timers}
    for name in timers if "yardstick" in timers else ():
        found[name]["yardsticks"] = quartiles([times[name] / times["yardstick"] for times in rounds])
    return found


def quartiles(values: Sequence[float]) -> list[float]:
    return [float(f"{value:.4g}") for value in np.percentile(values, [25, 50, 75])]


def sampling_costs(result: Any, yardstick: float) -> dict[str, Any]:
    """Costs after warm-up, on one core, of the slowest common parameter and of the slowest of all."""
    common = [ess for name, ess in result.ess_bulk.items() if name.startswith("gw_")]
    costs: dict[str, Any] = {
        "draws": result.statistics["lp"].size,
        "steps_per_draw": round(float(result.statistics["n_steps"].mean()), 1),
        "divergences": result.divergences,
    }
    for label, values in {"background": common, "worst": list(result.ess_bulk.values())}.items():
        if values:
            ess = float(min(map(np.min, values)))
            costs[label] = {
                "ess": round(ess),
                "ess_per_second": round(ess / result.seconds["sampling"], 3),
                "gradients_per_ess": round(result.gradient_evaluations["sampling"] / ess),
                "yardsticks_per_ess": round(result.seconds["sampling"] / ess / yardstick, 1),
            }
    return costs
