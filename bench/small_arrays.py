"""`run` and `compare` on a few NANOGrav pulsars, against the exact posterior of `bench/quadrature.py`.

    python -m bench.small_arrays ng15.npz --out DIR [--pulsars A,B,C] [any sampling options of `run`]

Finished runs in DIR are reused, so the same command goes on after a break. The exit status is 1 if a check fails.
"""

import argparse
import json
import math
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np

from bench.data import NG15_HELP, inner_products, read_reduction
from bench.quadrature import Grid, Products, Weighted, correlated, hellings_downs
from bench.sampling import report
from bench.timing import one_blas_thread

ARRAYS = (
    "B1855+09",
    "J0030+0451,J1909-3744,J1713+0747",
    "B1855+09,J0030+0451,J1909-3744",
    "J0023+0923,J1713+0747,J1738+0333,J1918-0642",
    "J0023+0923,J0030+0451,J0645+5158,J1455-3330,J1640+2224,J1713+0747,J1738+0333,J2145-0750,J2317+1439",
)
LEVELS = (-16.5, -15.5)  # of gw_log10_A
IMPORTANCE_DRAWS = 20_000


def finished(command: str, data: Path, out: Path, *options: str) -> dict:
    """The command's summary."""
    if not (out / "summary.json").exists():
        arguments = [command, str(data), "--out", str(out), "--quiet", "--resume", *options]
        subprocess.run([sys.executable, "-m", "ptadensity", *arguments], stdout=sys.stderr, check=False)
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def check_masses(run: Path, exact: Grid | Weighted) -> bool:
    """Each must be within a quarter of the exact one, plus 0.01."""
    summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    with h5netcdf.File(run / "posterior.nc") as file:
        amplitudes = file["posterior/gw_log10_A"][...]
    found = np.array([np.mean(amplitudes < level) for level in LEVELS])
    expected = np.array([exact.mass_below(level) for level in LEVELS])
    passed = bool(summary["converged"] and np.all(abs(found - expected) < expected / 4 + 0.01))
    figures = {name: summary[name] for name in ("converged", "draws", "divergences")}
    report(run=str(run), found=found.round(4).tolist(), exact=expected.round(4).tolist(), **figures, passed=passed)
    return passed


def check_bayes_factor(summary: dict, exact: float) -> bool:
    """`exact` is its logarithm, which must be within three of the stated errors."""
    found, error = (summary[f"log10_bayes_factor{part}"] * math.log(10) for part in ("", "_error"))
    passed = summary["converged"] and abs(found - exact) < 3 * error
    report(ln_b=round(found, 3), error=round(error, 3), exact=round(exact, 3), method=summary["method"], passed=passed)
    return passed


def check_array(data: Path, out: Path, pulsars: str, orf: str, seeds: int, sampling: list[str]) -> list[bool]:
    """The first seed's run is that of a comparison with the pulsars' noise alone."""
    reduction = read_reduction(data, pulsars.split(","))
    grid = Grid(Products(*inner_products(reduction), reduction.positions, reduction.span))
    exact, log_ratio = grid, grid.log_evidence - grid.log_evidence_of_noise
    if orf == "hd":
        exact = correlated(grid, hellings_downs(grid.data.positions), IMPORTANCE_DRAWS)
        log_ratio += math.log(exact.weights.mean())
    folder, options = out / orf / pulsars, ("--orf", orf, "--pulsars", pulsars, *sampling)
    compared = finished("compare", data, folder / "0", *options, "--against", "none")
    checks = [check_bayes_factor(compared, log_ratio), check_masses(folder / "0/model", exact)]
    for seed in map(str, range(1, seeds)):
        finished("run", data, folder / seed, *options, "--seed", seed)
        checks.append(check_masses(folder / seed, exact))
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--pulsars", action="append", metavar="A,B,C", help="arrays, in place of the usual five")
    parser.add_argument("--orf", choices=("curn", "hd"), default="curn")
    parser.add_argument("--seeds", type=int, default=3)
    given, sampling = parser.parse_known_args()
    arrays = given.pulsars or ARRAYS
    checks = [check_array(given.data, given.out, each, given.orf, given.seeds, sampling) for each in arrays]
    sys.exit(not all(map(all, checks)))


if __name__ == "__main__":
    with one_blas_thread():
        main()
