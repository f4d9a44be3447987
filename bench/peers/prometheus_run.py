"""Run Prometheus's NUTS until it meets the goals of docs/convergence.md, saving as it goes.

The settings are those of its NG15 example: one chain of NumPyro's NUTS with every default, 1,000 steps of warm-up, and
its seed. R-hat is then that of the chain's halves, and no check is made for a missed region. Costs are in processor
time, so the core need not be idle.
"""

import json
import signal
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

import ptadensity as pta
from bench import timing
from bench.peers import with_prometheus
from samplers.convergence.diagnostics import diagnose

WARMUP, SEED = 1000, 150914
MAX_RHAT, MIN_ESS, MIN_BACKGROUND_ESS = 1.01, 400, 1000
SAVE_EVERY = 25  # steps
COLUMNS = ("parameters", "gradients", "diverged", "step_size", "seconds")  # what is kept of every step

History = dict[str, list]


def run(reduction: pta.Reduction, out: Path, seed: int = SEED, warmup: int = WARMUP) -> dict[str, Any]:
    """Goes on from `out`'s chain.npz, if there is one. SIGTERM or Ctrl-C ends it after the step in hand."""
    from numpyro.infer import NUTS

    out.mkdir(parents=True, exist_ok=True)
    stops: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: stops.append(received))
    yardstick = timing.yardstick()
    names = with_prometheus.parameter_names(reduction)
    squares = [f"{np.sum(projection**2):.5g}" for projection in reduction.projections]
    identity = json.dumps({"seed": seed, "warmup": warmup, "names": names, "data": squares})

    start = time.process_time()
    kernel = NUTS(with_prometheus.numpyro_model(reduction))
    state = kernel.init(jax.random.PRNGKey(seed), warmup, model_args=(), model_kwargs={})
    constrain = kernel.postprocess_fn((), {})

    def advance(state: Any) -> tuple[Any, jax.Array]:
        state = kernel.sample(state, (), {})
        return state, with_prometheus.parameter_vector(constrain(state.z))

    state = jax.tree.map(np.asarray, state)
    step = jax.jit(advance).lower(state).compile()
    history: History = {name: [] for name in (*COLUMNS, "yardstick")} | {"setup": [time.process_time() - start]}
    if (out / "chain.npz").exists():
        state, history = _load(out / "chain.npz", state, identity)

    while True:
        for _ in range(SAVE_EVERY):
            start = time.process_time()
            state, parameters = jax.block_until_ready(step(state))
            seconds = time.process_time() - start
            row = (parameters, state.num_steps, state.diverging, state.adapt_state.step_size, seconds)
            for name, value in zip(COLUMNS, row, strict=True):
                history[name].append(np.asarray(value))
            if stops:
                break
        history["yardstick"].append(yardstick(time.process_time))
        summary = summarize(history, names, warmup)
        _save(out, state, history, identity, summary)
        print(f"{summary['warmup_steps']} steps of warm-up, {summary['draws']} draws", file=sys.stderr)
        if stops or summary["converged"]:
            return summary


def summarize(history: History, names: list[str], warmup: int) -> dict[str, Any]:
    """What the chain has reached, and at what cost."""
    seconds = np.array(history["seconds"])
    gradients = np.array(history["gradients"])
    yardstick = float(np.median(history["yardstick"]))
    total = float(history["setup"][0] + seconds.sum())
    summary = {
        "converged": False,
        "warmup_steps": min(len(seconds), warmup),
        "draws": len(seconds[warmup:]),
        "step_size": float(history["step_size"][-1]),
        "divergences": int(np.sum(history["diverged"][warmup:])),
        "gradients": {"warmup": int(gradients[:warmup].sum()), "sampling": int(gradients[warmup:].sum())},
        "processor_seconds": {
            "setup": float(history["setup"][0]),
            "warmup": float(seconds[:warmup].sum()),
            "sampling": float(seconds[warmup:].sum()),
            "total": total,
        },
        "yardstick_milliseconds": timing.quartiles(1e3 * np.array(history["yardstick"])),
        "yardsticks": round(total / yardstick),
    }
    if summary["draws"] >= SAVE_EVERY:
        summary |= _judge(np.array(history["parameters"][warmup:], float), names, seconds[warmup:].sum(), yardstick)
    return summary


def _judge(
    draws: Float[np.ndarray, "draws parameters"], names: list[str], seconds: float, yardstick: float
) -> dict[str, Any]:
    rhat, bulk, tail = diagnose(draws[None])
    common = np.char.startswith(names, "gw_")
    met = (rhat < MAX_RHAT) & (bulk >= MIN_ESS) & (~common | (np.minimum(bulk, tail) >= MIN_BACKGROUND_ESS))

    def describe(index: int) -> dict[str, Any]:
        return {
            "name": names[index],
            "rhat": float(rhat[index]),
            "ess_bulk": float(bulk[index]),
            "ess_tail": float(tail[index]),
            "ess_per_second": float(bulk[index] / seconds),
            "yardsticks_per_ess": float(seconds / bulk[index] / yardstick),
            "5, 50 and 95%": np.percentile(draws[:, index], [5, 50, 95]).tolist(),
        }

    return {
        "converged": bool(met.all()),
        "parameters_short_of_goals": int(np.sum(~met)),
        "largest_rhat": float(rhat.max()),
        "background": [describe(index) for index in np.flatnonzero(common)],
        "worst": describe(int(np.argmin(bulk))),
    }


def _save(out: Path, state: Any, history: History, identity: str, summary: dict[str, Any]) -> None:
    """The chain is replaced in one step, so a kill leaves the last one whole."""
    leaves = {f"state_{i}": leaf for i, leaf in enumerate(jax.tree.leaves(state))}
    np.savez(out / "partial.npz", identity=identity, **history, **leaves)
    (out / "partial.npz").replace(out / "chain.npz")
    (out / "summary.json").write_text(json.dumps(summary, indent=1), encoding="utf-8")


def _load(path: Path, like: Any, identity: str) -> tuple[Any, History]:
    structure = jax.tree.structure(like)
    with np.load(path) as saved:
        if "identity" not in saved or saved["identity"] != identity:
            raise pta.InputError(f"{path} is of a run with other data or another seed; choose another folder")
        state = jax.tree.unflatten(structure, [saved[f"state_{i}"] for i in range(structure.num_leaves)])
        return state, {name: list(saved[name]) for name in (*COLUMNS, "yardstick", "setup")}
