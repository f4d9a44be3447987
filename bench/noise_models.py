"""The parts of the published noise models: their injections, a sampled index in float32, and PPTA's posteriors.

python -m bench.noise_models injections
python -m bench.noise_models index ppta_dr3
python -m bench.noise_models published DIR PERCENTILES.json      # DIR is from `ptadensity noise ppta_dr3`
"""

import argparse
import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

import ptadensity as pta
from bench.quadrature import YEAR
from bench.sampling import report

NAME = "SIM0000"
LOW, NEW = pta.select_toas(radio_frequencies=(None, 960)), pta.select_toas(backend="new")
WHEN = pta.uniform(54000, 54400)
RED = pta.red_noise(frequencies=5)
OF_RED = {"red_noise_log10_A": -13.5, "red_noise_gamma": 3}
OF_KERNEL = {"dm_gp_log10_sigma": -6, "dm_gp_log10_ell": 2.7}
# The parts of each simulated pulsar, and their true values.
INJECTIONS = {
    "selections": (
        [
            pta.red_noise(name="band", selection=LOW, cadence_days=300),
            pta.red_noise(name="system", selection=NEW, frequencies=[5e-9, 2e-8, 5e-8]),
            pta.white_noise(equad="off", ecorr_by={"low": LOW, "new": NEW, "all": LOW | ~LOW}),
        ],
        {"band_log10_A": -13, "band_gamma": 2, "system_log10_A": -13, "system_gamma": 1}
        | {"white_efac": 1.2, "white_log10_ecorr": -6.4},
    ),
    "wind and events": (
        [
            pta.solar_wind(edges=[52000, 55000, 58000], by_pulsar=True),
            pta.solar_wind_noise(frequencies=10, spacing="log"),
            pta.exponential_dip(NAME, t0=WHEN, index=pta.uniform(0, 4), name="dip"),
            pta.exponential_cusp(NAME, t0=pta.uniform(55000, 55400), name="cusp"),
            pta.gaussian_bump(NAME, epoch=pta.uniform(55800, 56200), name="bump"),
            pta.annual_sinusoid(NAME, name="annual"),
        ],
        {"gp_sw_log10_A": -5.7, "gp_sw_gamma": 1, "n_earth_0": 5, "n_earth_1": 12, "annual_phase": 2}
        | {"dip_t0": 54200, "dip_log10_tau": 2, "dip_idx": 1, "cusp_t0": 55200, "cusp_log10_tau_pre": 1.8}
        | {"bump_epoch": 56000, "bump_log10_sigma": 1.8}
        | {f"{event}_log10_Amp": -5.8 for event in ("dip", "cusp", "bump", "annual")},
    ),
    "sampled index": (
        [pta.chromatic_noise(index=pta.uniform(0, 7), frequencies=5)],
        {"chrom_gp_idx": 3.3, "chrom_gp_log10_A": -13.3, "chrom_gp_gamma": 2},
    ),
    "t-process": ([pta.red_noise(pta.t_process(log10_A=pta.uniform(-20, -11)), frequencies=8)], OF_RED),
    "ridge": ([pta.kernel_noise("ridge", knot_days=100)], {"dm_gp_log10_sigma": -6.3}),
    "squared exponential": ([pta.kernel_noise("squared_exponential", knot_days=100)], OF_KERNEL),
    "quasi-periodic": (
        [pta.kernel_noise("quasi_periodic", knot_days=100, log10_p=pta.uniform(0, 0.5))],
        OF_KERNEL | {"dm_gp_log10_ell": 3.3, "dm_gp_log10_p": 0.2, "dm_gp_log10_gam_p": 0},
    ),
    "ephemeris": (
        [RED, pta.ephemeris_errors(d_jupiter_mass=pta.normal(0, 1e-8), jup_orb_elements=None)],
        OF_RED | {"frame_drift_rate": 5e-10, "d_jupiter_mass": 1e-8},
    ),
}


def blank_pulsar() -> pta.Pulsar:
    """Ten years of six channels at once, every three weeks. The planets' orbits are circles."""
    random, radio = np.random.default_rng(0), np.tile([700.0, 850, 1300, 1500, 2800, 3300], 170)
    toas = np.repeat(86400 * (53000 + 21.5 * np.arange(170) + random.uniform(0, 10, 170)), 6)
    planets = np.zeros((len(toas), 9, 3))
    for row, au in {2: 1.0, 4: 5.2, 5: 9.5, 6: 19.2, 7: 30.1}.items():
        angle = 2 * np.pi * toas / YEAR / au**1.5
        planets[:, row] = 499 * au * np.column_stack([np.cos(angle), 0.92 * np.sin(angle), 0.4 * np.sin(angle)])
    (template,) = pta.simulate(0, pulsars=1).pulsars
    position = np.array([0.96, 0, 0.28])
    return replace(
        template,
        toas=toas,
        residuals=np.zeros(len(toas)),
        uncertainties=random.uniform(1e-7, 3e-7, len(toas)),
        backends=np.where(toas < np.median(toas), "old", "new"),
        design_matrix=np.column_stack([np.vander((toas - toas.mean()) / YEAR, 3), radio**-2]),
        noise={f"{NAME}_old_efac": 1, f"{NAME}_new_efac": 1},
        radio_frequencies=radio,
        position=position,
        pos_t=np.tile(position, (len(toas), 1)),
        sunssb=np.full((len(toas), 3), 1e-3),
        planetssb=planets,
    )


def injections(cases: list[str]) -> bool:
    """Whether all converge, with each truth inside its 99.8% interval."""
    passed = []
    for case in cases:
        parts, values = INJECTIONS[case]
        simulated = pta.simulate(0, parts, values=values, pulsars=[blank_pulsar()])
        run = pta.analysis.run(pta.build_model(simulated.pulsars, parts), progress=False)
        ranks = {name: float(np.mean(run.draws[name] < truth)) for name, truth in simulated.truth.items()}
        found = {
            name: [round(simulated.truth[name], 2), f"{run.draws[name].std():.2g}", round(rank, 3)]
            for name, rank in ranks.items()
        }
        report(case=case, converged=run.converged, problems=run.problems, truth_deviation_and_rank=found)
        passed.append(run.converged and all(0.001 < rank < 0.999 for rank in ranks.values()))
    return all(passed)


def index(data: Path) -> None:
    """float32 ln L with a sampled index, less that of float64 with the index fixed.

    The points are draws of the posterior at each of eight indices across the prior, so they cover the joint one.
    """
    setup = pta.read_model_file(Path(__file__).parents[1] / "examples/reference/chromatic_index.toml", data)
    sampled = pta.FlatPosterior(setup.build())
    for value in np.linspace(0.1, 6.9, 8):
        parts = [pta.red_noise(span="pulsar"), pta.chromatic_noise(index=value, span="pulsar")]
        run = pta.analysis.run(pta.build_model(setup.data, parts), progress=False)
        chosen = np.linspace(0, run.log_posterior.size - 1, 25).astype(int)
        points = [{name: float(draws.flat[i]) for name, draws in run.draws.items()} for i in chosen]
        indices = {f"{pulsar.name}_chrom_gp_idx": value for pulsar in setup.data}
        errors = np.array([sampled.log_likelihood([(x | indices)[name] for name in sampled.names]) for x in points])
        with jax.enable_x64():
            exact = pta.FlatPosterior(pta.build_model(setup.data, parts, dtype=np.float64))
            errors -= [exact.log_likelihood([x[name] for name in exact.names]) for x in points]
        report(index=value, converged=run.converged, largest_error=np.abs(errors).max())


def published(folder: Path, path: Path) -> None:
    """`path` has, under "pulsars", each one's "parameters", with their 5, 16, 50, 84 and 95% "percentiles"."""
    reference, shifts = json.loads(path.read_text(encoding="utf-8"))["pulsars"], {}
    for pulsar in sorted(reference.keys() & {each.name for each in folder.iterdir()}):
        run = pta.read_run(folder / pulsar)
        for name, entry in reference[pulsar]["parameters"].items():
            _, low, median, high, _ = entry["percentiles"]
            shifts[name] = (np.median(run.draws[name]) - median) / ((high - low) / 2)
            if abs(shifts[name]) > 0.3:
                ours = np.percentile(run.draws[name].astype(float), [16, 50, 84]).round(3).tolist()
                report(**{name: round(float(shifts[name]), 2)}, ours=ours, published=[low, median, high])
    report(medians=len(shifts), within_three_tenths_of_the_half_width=sum(int(abs(x) <= 0.3) for x in shifts.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("injections").add_argument("--cases", nargs="+", choices=INJECTIONS, default=list(INJECTIONS))
    parts.add_parser("index").add_argument("data", type=Path)
    parts.add_parser("published").add_argument("paths", type=Path, nargs=2)
    given = parser.parse_args()
    warnings.simplefilter("ignore", pta.InputWarning)
    if given.part == "injections":
        sys.exit(not injections(given.cases))
    index(given.data) if given.part == "index" else published(*given.paths)


if __name__ == "__main__":
    main()
