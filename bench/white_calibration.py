"""Simulation-based calibration of sampled white noise, in pulsars with ECORR, DMX and a backend of only five TOAs.

    python -m bench.white_calibration --out DIR [--pulsars 200]

Truths come from the default priors, and each pulsar has TOAs of its own. It goes on from DIR's pulsars, if there are
any. The control is the same draws' ranks among a posterior that is tilted as a forgotten Jacobian would tilt it, and
must fail. The exit status is 1 if the ranks are not uniform, or the control's are.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from jax.tree_util import Partial

import ptadensity as pta
import samplers
from bench.calibration import BEND, DRAWS, LEVEL, quantities, quantities_at, smallest_p_value
from bench.sampling import report
from bench.timing import one_blas_thread

PARTS = [pta.white_noise(), pta.red_noise(pta.power_law(log10_A=pta.uniform(-16, -12.5)), frequencies=5)]
MONTHS, CHANNELS = 20, 8
THIN, WARMUP = 8, 60
DAY = 86400.0


def blank_pulsar(random: np.random.Generator) -> pta.Pulsar:
    """Two bands in many channels, with a DMX for each month; and five TOAs of a third backend, in three epochs."""
    months = np.append(np.repeat(np.arange(MONTHS), 2 * CHANNELS), [2, 2, 7, 7, 11])
    bands = np.append(np.tile(np.repeat([0, 1], CHANNELS), MONTHS), np.full(5, 2))
    days = 55000 + 120 * months + random.uniform(0, 60, MONTHS)[months] + bands
    radio = np.array([800.0, 1400, 2200])[bands] * random.uniform(0.85, 1.15, len(bands))
    years = (days - days.mean()) / 365.25
    dmx = (months[:, None] == np.arange(MONTHS)) / (2.41e-4 * radio[:, None] ** 2)
    return pta.Pulsar(
        name="SIM",
        toas=days * DAY + random.uniform(0, 0.1, len(days)),
        residuals=np.zeros(len(days)),
        uncertainties=10 ** random.uniform(-6.8, -5.8, len(days)),
        backends=np.array(["low", "high", "rare"])[bands],
        design_matrix=np.column_stack([np.vander(years, 3), np.log(radio), bands == 1, dmx]),
        position=np.array([0.6, 0, 0.8]),
        radio_frequencies=radio,
    )


def ranks_of(seed: int) -> dict[str, list[int]]:
    """Of each parameter and of ln L."""
    random = np.random.default_rng(seed)
    array = pta.simulate(seed, PARTS, pulsars=[blank_pulsar(random)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pta.InputWarning)  # that the true values are not used, and that some are odd
        model = pta.build_model(array.pulsars, PARTS, allow_suspect=True)
    limits = {"chains": 1, "warmup": WARMUP, "min_draws": THIN * DRAWS, "max_draws": THIN * DRAWS, "min_ess_bulk": 0}
    keep = Partial(kept, model)
    result = samplers.sweeps(jax.random.key(seed), model.blocks, keep=keep, progress=False, **limits)
    if result.interrupted:
        raise KeyboardInterrupt
    draws, tilts = (each[0] for each in result.draws)
    truth = np.asarray(jax.jit(quantities)(model, model.from_named(array.truth)[0]))
    weights = np.exp(tilts - tilts.max(), dtype=float)
    chosen = {
        "sweeps": np.arange(THIN - 1, len(draws), THIN),
        "control": random.choice(len(draws), DRAWS, p=weights / weights.sum()),
    }
    return {label: np.sum(draws[rows] < truth, axis=0).tolist() for label, rows in chosen.items()}


@jax.jit
def kept(model: pta.Model, position: dict) -> tuple[jax.Array, jax.Array]:
    """The quantities, and the logarithm of the control's weight."""
    return quantities_at(model, position), -BEND * position["eta"]["white_log10_ecorr"].sum()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for each pulsar's ranks")
    parser.add_argument("--pulsars", type=int, default=200)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    paths = [given.out / f"ranks-{seed}.json" for seed in range(given.pulsars)]
    for seed, path in enumerate(paths):
        if not path.exists():
            path.write_text(json.dumps(ranks_of(seed)), encoding="utf-8")
    found = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
    p_values = {label: smallest_p_value(np.array([each[label] for each in found])) for label in found[0]}
    passed = p_values["control"] < LEVEL < p_values["sweeps"]
    report(**p_values, passed=passed)
    return 0 if passed else 1


if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(main())
