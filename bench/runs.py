"""Whole analyses from a cold start to convergence: their time and memory, and the cost of an effective sample.

    python -m bench.runs ng15.npz --epta epta_dr2 --ppta ppta_dr3 --toas ng15 --out DIR [--cases ng15 demo ...]

Each run has an empty compilation cache, and all the cores. Those that DIR already holds are not made again.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ptadensity as pta
from bench import timing
from bench.data import NG15_HELP
from bench.sampling import report

EXAMPLES = Path(__file__).parents[1] / "examples"
RUN = ("-m", "ptadensity", "run")
NOISE = ("-m", "ptadensity", "noise")
PPTA_NOISE = (*NOISE, "PPTA", "--config", str(EXAMPLES / "ppta_dr3.toml"), "--seed", "SEED", "--pulsars")
FOLDERS = ("epta", "ppta", "toas")
# Python's arguments. DATA, EPTA, PPTA, TOAS and SEED are filled in, and a command of ptadensity is given its --out.
CASES = {
    "ng15": (*RUN, "DATA", "--seed", "SEED"),
    "demo": ("-m", "ptadensity", "demo", "--seed", "SEED"),
    "epta": (*RUN, "EPTA", "--config", str(EXAMPLES / "epta_dr2.toml"), "--seed", "SEED"),
    "free": (*RUN, "DATA", "--config", str(EXAMPLES / "ng15_free_spectrum.toml"), "--seed", "SEED"),
    "compare": ("-m", "ptadensity", "compare", "DATA", "--orf", "hd", "--against", "curn", "--seed", "SEED"),
    "noise": (*NOISE, "TOAS", "--seed", "SEED"),
    "white": (*RUN, "TOAS", "--white-noise", "sample", "--seed", "SEED"),
    "epta-dip": (*RUN, "EPTA", "--config", str(EXAMPLES / "epta_dr2_dip.toml"), "--seed", "SEED"),
    "ppta-six": (*PPTA_NOISE, "J0030+0451,J0613-0200,J1024-0719,J1446-4701,J1832-0836,J1939+2134"),
    "ppta-j1909": (*PPTA_NOISE, "J1909-3744"),
    "ppta-hd": (*RUN, "PPTA", "--config", str(EXAMPLES / "ppta_dr3_hd.toml"), "--seed", "SEED"),
    "binary": (str(EXAMPLES / "binary_search.py"), "SEED"),
    "narrow-binary": (str(EXAMPLES / "binary_search.py"), "SEED", "narrow"),
}

Yardstick = Callable[[], float]


def measure(options: Sequence[str], seeds: int, cores: set[int], yardstick: Yardstick) -> dict[str, Any]:
    """`run` with each seed. The first then runs again, with the cache that it left."""
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        for i, seed in enumerate([*range(seeds), 0]):
            folders = Path(scratch, f"run{i}"), Path(scratch, f"cache{seed}")
            found.append(timed([*RUN, *options, "--seed", str(seed)], *folders, cores, yardstick) | {"seed": seed})
    return {"cores": len(cores), "median": medians(found[:-1]), "cold": found[:-1], "warm": found[-1]}


def medians(runs: Sequence[dict[str, Any]]) -> dict[str, float]:
    numbers = [name for name, value in runs[0].items() if isinstance(value, float)]
    return {name: float(np.median([run[name] for run in runs])) for name in numbers}


def timed(arguments: Sequence[str], out: Path, cache: Path, cores: set[int], yardstick: Yardstick) -> dict[str, Any]:
    """A busy machine slows the yardstick more than a run, so its unit is the smaller of those before and after."""
    is_command = arguments[0] == "-m"
    before = float(np.median([yardstick() for _ in range(5)]))
    found = _spawn([*arguments, *(("--out", str(out), "--quiet") if is_command else ())], cache, cores)
    unit = min(before, float(np.median([yardstick() for _ in range(5)])))
    found |= {"yardstick_milliseconds": 1e3 * unit, "yardsticks": found["seconds"] / unit}
    if not is_command:
        return found
    if not (out / "summary.json").exists():
        raise pta.InputError("the run failed, as it says above")
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    found |= {f"{name}_seconds": value for name, value in summary["seconds"].items()}
    found |= {name: summary[name] for name in ("sampler", "draws", "divergences", "bayes_factor") if name in summary}
    return found | (_costs(summary, min(len(cores), summary["chains"]), unit) if "chains" in summary else {})


def _spawn(arguments: Sequence[str], cache: Path, cores: set[int]) -> dict[str, Any]:
    environment = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    own, start = os.sched_getaffinity(0), time.perf_counter()
    os.sched_setaffinity(0, cores)  # for the child to inherit
    to_stderr = [(os.POSIX_SPAWN_DUP2, 2, 1)]
    environment["XDG_CACHE_HOME"] = str(cache)
    child = os.posix_spawn(sys.executable, [sys.executable, *arguments], environment, file_actions=to_stderr)
    os.sched_setaffinity(0, own)
    _, status, usage = os.wait4(child, 0)
    return {
        "converged": status == 0,
        "seconds": time.perf_counter() - start,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": usage.ru_maxrss * 1024 / 1e9,
    }


def _costs(summary: dict[str, Any], cores: int, unit: float) -> dict[str, Any]:
    """After warm-up, of the slowest parameter of the whole array, and of the slowest of all."""
    ess = {name: entry["ess_bulk"] or np.nan for name, entry in summary["parameters"].items()}
    common = [name for name in ess if not name.startswith(tuple(summary["pulsars"]))] or list(ess)
    costs: dict[str, Any] = {
        "quantiles": {name: [summary["parameters"][name][key] for key in ("q05", "median", "q95")] for name in common}
    }
    for label, names in {"common": common, "worst": ess}.items():
        least = float(np.min([ess[name] for name in names]))
        costs[f"{label}_ess_per_core_second"] = least / summary["seconds"]["sampling"] / cores
        costs[f"{label}_yardsticks_per_ess"] = summary["seconds"]["sampling"] * cores / least / unit
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--epta", type=Path, metavar="DIR", help="the pulsars of EPTA DR2, for the cases `epta...`")
    parser.add_argument("--ppta", type=Path, metavar="DIR", help="those of PPTA DR3, for the cases `ppta...`")
    parser.add_argument("--toas", type=Path, metavar="DIR", help="NANOGrav's pulsars, for `noise` and `white`")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for each run, and its figures")
    parser.add_argument("--cases", nargs="+", choices=CASES, help="default: all whose data are given")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    lacking = {
        case: folder
        for case in CASES
        for folder in FOLDERS
        if folder.upper() in CASES[case] and not getattr(given, folder)
    }
    given.cases = given.cases or [case for case in CASES if case not in lacking]
    for case in set(given.cases) & set(lacking):
        parser.error(f"the case {case} needs --{lacking[case]} DIR")
    cores, yardstick = timing.use_one_core(), timing.yardstick()
    given.out.mkdir(parents=True, exist_ok=True)
    for case in given.cases:
        paths = [given.out / f"{case}-{seed}.json" for seed in range(given.seeds)]
        for seed, path in enumerate(paths):
            if not path.exists():
                values = {name.upper(): str(getattr(given, name)) for name in ("data", *FOLDERS)} | {"SEED": str(seed)}
                with tempfile.TemporaryDirectory() as cache:
                    arguments = [values.get(word, word) for word in CASES[case]]
                    found = timed(
                        arguments,
                        Path(tempfile.mkdtemp(prefix=f"{path.stem}-", dir=given.out)),
                        Path(cache),
                        cores,
                        yardstick,
                    )
                path.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
        runs = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
        each = {name: [run[name] for run in runs] for name in ("converged", "yardsticks")}
        report(**{case: {"median": medians(runs), **each}})


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
