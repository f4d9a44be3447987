"""Time gradients inside compiled loops, as samplers call them, and the costs of effective samples."""

import importlib.util
import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

Density = tuple[Callable[[Any], jax.Array], Any]  # a log-density and a point to time it at
STEPS = 20


def use_one_core() -> None:
    """Call before JAX's backend starts."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def machine() -> dict[str, str]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return {"processor": name, "python": platform.python_version(), "jax": jax.__version__}


def load_yardstick(script: Path, products: Path) -> Density:
    spec = importlib.util.spec_from_file_location("yardstick", script)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.build(products)


def gradient_timer(logdensity: Callable[[Any], jax.Array], point: Any) -> Callable[[], float]:
    """A compiled stopwatch that returns the seconds of one value and gradient."""

    def step(x: Any, _: None) -> tuple[Any, jax.Array]:
        value, gradient = jax.value_and_grad(logdensity)(x)
        return jax.tree.map(lambda a, b: a + 1e-12 * b, x, gradient), value

    loop = jax.jit(lambda x: jax.lax.scan(step, x, length=STEPS))
    if not np.isfinite(loop(point)[1]).all():
        raise ValueError("the density is not finite at the timing point")

    def timer() -> float:
        start = time.perf_counter()
        jax.block_until_ready(loop(point))
        return (time.perf_counter() - start) / STEPS

    return timer


def interleave(timers: Mapping[str, Callable[[], float]], repeats: int = 15) -> dict[str, dict[str, Any]]:
    """Each timer's median, and the quartiles of its ratio to the one named "yardstick" in the same round."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {
        name: {
            "milliseconds": round(1e3 * float(np.median([times[name] for times in rounds])), 3),
            "yardsticks": np.percentile([t[name] / t["yardstick"] for t in rounds], [25, 50, 75]).round(3).tolist(),
        }
        for name in timers
    }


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
