"""Sweeps against NUTS, for each kind of Gaussian model: the processor time of a whole run, from cold to convergence.

    python -m bench.routes ng15.npz --ppta ppta_dr3 --ephemeris-tables DIR [--cases ...] [--limit SECONDS]

Each run has two chains, in a process of its own. One that reaches the limit is reported with that as a lower bound.
"""

import argparse
import json
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import ptadensity as pta
from bench import catalogue
from bench.data import NG15_HELP
from bench.sampling import report

REFERENCE = Path(__file__).parents[1] / "examples" / "reference"
OF_CATALOGUE = ["monopole", "dipole", "hd+monopole", "pulsars-free"]
OF_PPTA = [
    "chromatic_index",
    "ephemeris",
    "kernel_periodic",
    "kernel_ridge",
    "kernel_squared_exponential",
    "solar_wind_binned",
    "t_process",
]


def model_of(case: str, given: argparse.Namespace) -> pta.Model:
    if case in OF_CATALOGUE:
        return catalogue.build(case, given.data, given.every)
    text = f"include = {json.dumps(str(REFERENCE / f'{case}.toml'))}\n"
    if case == "ephemeris":
        text += f"[signal.ephemeris]\ntables = {json.dumps(str(given.ephemeris_tables.resolve()))}\n"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model.toml")
        path.write_text(text, encoding="utf-8")
        return pta.read_model_file(path, given.ppta).build()


def measure(case: str, sampler: str, given: argparse.Namespace) -> dict[str, Any]:
    warnings.simplefilter("ignore")  # of the data
    model = model_of(case, given)
    began = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (round(began + given.limit),) * 2)
    run = pta.analysis.run(model, sampler=sampler, chains=2, progress=False)
    worst, ess = min(run.diagnostics["ess_bulk"].items(), key=lambda entry: entry[1])
    seconds = round(time.process_time() - began, 1)
    return {"seconds": seconds, "converged": run.converged, "draws": run.log_posterior.size, worst: round(float(ess))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--ppta", type=Path, required=True, metavar="DIR", help="PPTA DR3's pulsars")
    parser.add_argument("--ephemeris-tables", type=Path, default=Path(), metavar="DIR", help="BayesEphem's")
    parser.add_argument("--cases", nargs="+", choices=OF_CATALOGUE + OF_PPTA, default=OF_CATALOGUE + OF_PPTA)
    parser.add_argument("--samplers", nargs="+", choices=["sweeps", "nuts"], default=["sweeps", "nuts"])
    parser.add_argument("--every", type=int, default=1, help="keep one of NANOGrav's pulsars in so many")
    parser.add_argument("--limit", type=int, default=600, metavar="SECONDS", help="of processor time, for each run")
    given = parser.parse_args()
    for case in given.cases:
        for sampler in given.samplers:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                try:
                    found = pool.submit(measure, case, sampler, given).result()
                except BrokenProcessPool:
                    found = {"seconds_at_least": given.limit}
            report(case=case, sampler=sampler, **found)


if __name__ == "__main__":
    main()
