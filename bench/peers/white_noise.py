"""One pulsar's white and red noise by enterprise under PTMCMCSampler, beside our fit.

    python -m bench.peers.white_noise ng15/B1855+09.feather --out DIR [--steps 60000]

Its chain starts at the pulsar's own noise values, and has jumps from the prior, as enterprise_extensions gives it. It
goes on from DIR if that holds one. Costs are after warm-up:
its likelihood's processor time, and our wall clock.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

import ptadensity as pta
from bench import timing
from bench.peers.with_enterprise import noise_model
from bench.sampling import report
from samplers.convergence.diagnostics import diagnose

BURN_IN, DRAWS = 3000, 4000  # its steps, and ours in each chain
PLATEAU = -7.0  # log10 of seconds: an ECORR below this is far below any peak of B1855+09's
QUANTILES = (0.05, 0.5, 0.95)

Draws = Float[np.ndarray, "chains draws parameters"]


def their_draws(path: Path, out: Path, steps: int) -> tuple[list[str], Draws, float]:
    """The names, the draws, and the seconds that those took."""
    from PTMCMCSampler.PTMCMCSampler import PTSampler

    array, known = noise_model(path)
    names = list(array.param_names)
    start = np.array([abs(known[name]) if name.endswith("gamma") else known[name] for name in names])
    seconds: list[float] = []

    def log_likelihood(x: np.ndarray) -> float:
        began = time.process_time()
        value = array.get_lnlikelihood(x)
        seconds.append(time.process_time() - began)
        return value

    def from_prior(x: np.ndarray, iteration: int, beta: float) -> tuple[np.ndarray, float]:
        i = random.integers(len(x))
        return np.where(np.arange(len(x)) == i, array.params[i].sample(), x), 0.0

    def with_ending(*endings: str) -> list[int]:
        return [i for i, name in enumerate(names) if name.endswith(endings)]

    random = np.random.default_rng(0)
    groups = [
        list(range(len(names))),
        with_ending("gamma", "log10_A"),
        with_ending("ecorr"),
        with_ending("efac", "equad"),
    ]
    widths = np.where(np.char.endswith(names, "efac"), 0.02, 0.2)
    chain, cost = out / "chain_1.txt", out / "cost.json"
    if not cost.exists() or json.loads(cost.read_text())["steps"] < steps:
        options: dict[str, Any] = {"groups": groups, "outDir": str(out), "resume": True, "verbose": False, "seed": 0}
        sampler = PTSampler(len(names), log_likelihood, array.get_lnprior, np.diag(widths**2), **options)
        sampler.addProposalToCycle(from_prior, 30)
        done = len(np.loadtxt(chain)) if chain.exists() else 0
        sampler.sample(start, steps, SCAMweight=30, AMweight=15, DEweight=50, burn=BURN_IN, thin=1)
        cost.write_text(
            json.dumps(
                {
                    "steps": steps,
                    "seconds_a_step": sum(seconds) / (steps - done),
                    "seconds_a_value": float(np.mean(seconds)),
                }
            )
        )
    draws = np.loadtxt(chain)[None, BURN_IN:, : len(names)]
    return names, draws, json.loads(cost.read_text())["seconds_a_step"] * draws.shape[1]


def our_draws(path: Path, names: list[str]) -> tuple[Draws, float]:
    """On one core, whose wall clock is its processor time if it is otherwise idle."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pta.InputWarning)  # that the file's own values are not used
        model = pta.build_model(pta.read(path), [pta.white_noise(), pta.red_noise()])
    run = pta.analysis.run(model, chains=2, min_draws=DRAWS, progress=False)
    return np.stack([run.draws[name] for name in names], axis=-1), run.record["seconds"]["sampling"]


def describe(names: list[str], draws: Draws, seconds: float) -> dict[str, Any]:
    ess = diagnose(draws).ess_bulk
    found: dict[str, Any] = {"worst": names[int(np.argmin(ess))], "worst_ess_per_second": float(ess.min() / seconds)}
    for i, name in enumerate(names):
        found[name] = {"quantiles": np.quantile(draws[..., i], QUANTILES).round(3).tolist(), "ess": round(ess[i])}
        if name.endswith("ecorr") and (is_low := draws[..., i] < PLATEAU).any():
            error = is_low.std() / np.sqrt(diagnose(is_low.astype(float)).ess_bulk if is_low.std() else np.inf)
            found[name]["plateau"] = [round(float(is_low.mean()), 3), round(float(np.nan_to_num(error)), 3)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pulsar", type=Path, help="a feather file with noise values")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for PTMCMCSampler's chain")
    parser.add_argument("--steps", type=int, default=60_000)
    given = parser.parse_args()
    timing.use_one_core()
    names, theirs, their_seconds = their_draws(given.pulsar, given.out, given.steps)
    ours, our_seconds = our_draws(given.pulsar, names)
    errors = np.hypot(*(draws.std(axis=(0, 1)) / np.sqrt(diagnose(draws).ess_bulk) for draws in (ours, theirs)))
    gaps = (ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / errors
    report(enterprise=describe(names, theirs, their_seconds))
    report(ours=describe(names, ours, our_seconds))
    report(means_apart_in_errors=dict(zip(names, gaps.round(1).tolist(), strict=True)))


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
