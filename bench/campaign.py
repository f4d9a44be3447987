"""Time an injection campaign, and hold the optimal statistic's p-values and pair covariance against simulations.

python -m bench.campaign ng15.npz --run curn
"""

import argparse
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import ptadensity as pta
from bench import timing
from bench.data import NG15_HELP, read_reduction
from bench.quadrature import YEAR, hellings_downs
from bench.sampling import report

P_VALUES = (0.5, 0.1, 0.01, 1e-3, 1e-4)
BINS = 15


def cost(model: pta.Model, values: dict[str, float]) -> dict[str, float]:
    """The processor time of 1,000 data sets, with the compilation and the null distribution."""
    start = time.process_time()
    pta.injection_campaign(model, values, simulations=1000, log10_amplitudes=[])
    seconds = time.process_time() - start
    with jax.enable_x64(False):
        timer = timing.yardstick()
    yardstick = float(np.median([timer(time.process_time) for _ in range(5)]))
    return {"seconds": seconds, "yardstick": yardstick, "yardsticks": seconds / yardstick}


def false_alarms(model: pta.Model, values: dict[str, float], count: int) -> dict[str, Any]:
    campaign = pta.injection_campaign(model, values, simulations=count, log10_amplitudes=[], seed=1)
    return {"data_sets": count, "rates": {p: campaign.false_alarm_rate(p) for p in P_VALUES}}


def pair_scatter(model: pta.Model, positions: np.ndarray, values: dict[str, float], count: int) -> dict[str, Any]:
    """The scatter of binned correlations in Hellings-Downs backgrounds that are drawn here, over the stated errors."""
    random, roots, frequencies = np.random.default_rng(0), np.asarray(model.roots), model.frequencies
    span = 1 / frequencies[0, 0]

    def deviations(stem: str, columns: int) -> np.ndarray:
        power = (frequencies[0] * YEAR) ** -values[f"{stem}_gamma"] * YEAR**3 / (12 * np.pi**2 * span)
        return 10 ** values[f"{stem}_log10_A"] * np.sqrt(power) * (np.arange(len(power)) < columns)

    red = np.array([deviations(f"{name}_red_noise", 60) for name in model.pulsars])
    pattern = hellings_downs(positions)
    common, root = deviations("gw", 28), np.linalg.cholesky(pattern)
    found = []
    for _ in range(count):
        coefficients = red * random.normal(size=red.shape) + common * (root @ random.normal(size=red.shape))
        y = np.einsum("prc,pc->pr", roots, coefficients) + random.normal(size=roots.shape[:2])
        found.append(
            pta.optimal_statistic(model.with_projections(y), values, phase_shifts=0, dense_draws=0).correlations
        )
    stated = pta.optimal_statistic(model, values, phase_shifts=0, pair_covariance=True)
    weights = np.zeros((BINS, len(stated.angles)))
    for row, members in zip(weights, np.array_split(np.argsort(stated.angles), BINS), strict=True):
        row[members] = stated.errors[members] ** -2.0
    truth = 10 ** (2 * values["gw_log10_A"]) * pattern[np.triu_indices(len(pattern), 1)]
    means = (found - truth) @ weights.T
    covariance = weights @ stated.pair_covariance.matrix @ weights.T
    return {
        "backgrounds": count,
        "over_stated_errors": (means.std(axis=0) / np.sqrt(np.diag(covariance))).round(3).tolist(),
        "over_independent_errors": (means.std(axis=0) / np.sqrt(weights.sum(axis=1))).round(3).tolist(),
        "chi_squared_per_bin": float(np.mean(means * np.linalg.solve(covariance, means.T).T)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--run", type=Path, required=True, help="of the default model, whose medians are the noise")
    parser.add_argument("--data-sets", type=int, default=50_000, help="for the false alarms")
    parser.add_argument("--backgrounds", type=int, default=2000, help="for the pair covariance")
    arguments = parser.parse_args()
    timing.use_one_core()
    run = pta.read_run(arguments.run)
    values = {name: float(np.median(draws)) for name, draws in run.draws.items()}
    with jax.enable_x64(), timing.one_blas_thread():
        model = pta.rebuild_model(run, arguments.data, dtype=np.float64)
        report(machine=timing.machine(), cost=cost(model, values))
        report(false_alarms=false_alarms(model, values, arguments.data_sets))
        report(
            pair_scatter=pair_scatter(model, read_reduction(arguments.data).positions, values, arguments.backgrounds)
        )


if __name__ == "__main__":
    main()
