"""The paper's joint search in 100 simulated pulsars: one binary, the background and red noise, from a blind start.

python examples/binary_search.py SEED [narrow]

The binary is faint beside the background, so in many realizations its posterior stays close to the wide prior.
`narrow` takes the priors on its frequency and mass from the example of the paper's code.
"""

import math
import sys
import time

import numpy as np

import ptadensity as pta

TERMS = [pta.red_noise(), pta.common_process(), pta.continuous_wave()]
NARROW_TERMS = [*TERMS[:2], pta.continuous_wave(log10_fgw=pta.uniform(-8.7, -8.2), log10_mc=pta.uniform(7.2, 9))]
TRUTH = {
    "gw_log10_A": -14.5,
    "gw_gamma": 13 / 3,
    "cw_log10_fgw": -8.4,
    "cw_log10_mc": 8.4,
    "cw_log10_h": -14.4,
    "cw_cos_gwtheta": math.sqrt(0.5),
    "cw_gwphi": math.pi / 4,
    "cw_cos_inc": math.sqrt(0.5),
    "cw_psi": math.pi / 3,
    "cw_phase0": math.pi / 4,
}
PERIODS = {"cw_gwphi": 2 * math.pi, "cw_psi": math.pi, "cw_phase0": 2 * math.pi}


def simulate(seed: int, pulsars: int = 100) -> tuple[tuple[pta.Pulsar, ...], dict[str, float]]:
    random = np.random.default_rng(seed)
    noise = {"red_noise_log10_A": random.uniform(-18, -13, pulsars), "red_noise_gamma": random.uniform(2, 5, pulsars)}
    array = pta.simulate(seed, TERMS, values=TRUTH | noise, pulsars=pulsars)
    return array.pulsars, array.truth


def signal_to_noise(model: pta.Model, truth: dict[str, float]) -> float:
    """Against the true noise and background. ln L is a parabola in the strain, whose curvature is its square."""
    points = (truth | {"cw_log10_h": truth["cw_log10_h"] + math.log10(factor)} for factor in (1e-3, 1, 2))
    off, one, two = (float(model.log_marginal_likelihood(*model.from_named(point))) for point in points)
    return math.sqrt(2 * one - off - two)


def interval(draws: dict, name: str) -> np.ndarray:
    """The 0.5, 50 and 99.5% points. Angles are folded to the image nearest the mean, and cut opposite their mean."""
    values = draws[name].ravel().astype(float)
    if name in ("cw_psi", "cw_phase0"):
        mean = np.angle(np.mean(np.exp(4j * draws["cw_psi"]))) / 4
        mean += math.pi / 2 * round((TRUTH["cw_psi"] - mean) / (math.pi / 2))
        values += PERIODS[name] / 2 * (np.cos(2 * (draws["cw_psi"].ravel() - mean)) < 0)
    if period := PERIODS.get(name):
        centre = np.angle(np.mean(np.exp(2j * math.pi * values / period))) * period / (2 * math.pi)
        centre += period * round((TRUTH[name] - centre) / period)
        values = centre + (values - centre + period / 2) % period - period / 2
    return np.quantile(values, [0.005, 0.5, 0.995])


if __name__ == "__main__":
    began, seed = time.perf_counter(), int(sys.argv[1])
    pulsars, truths = simulate(seed)
    model = pta.build_model(pulsars, NARROW_TERMS if sys.argv[2:] == ["narrow"] else TERMS)
    run = pta.analysis.run(model, seed=seed)
    print(f"{'parameter':16}" + "".join(f"{label:>9}" for label in ("truth", "0.5%", "median", "99.5%", "ESS")))
    for name, truth in TRUTH.items():
        cells = "".join(f"{value:9.3f}" for value in (truth, *interval(run.draws, name)))
        print(f"{name:16}{cells}{run.diagnostics['ess_bulk'][name]:9.0f}")
    print(f"{run!r}, {time.perf_counter() - began:.0f} s")
    print(f"the injected binary has S/N {signal_to_noise(model, truths):.1f}")
    sys.exit(not run.converged)
