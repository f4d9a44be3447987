"""What each mechanism of the sweeps gains: the cost of an effective sample without it, over that with it.

    python -m bench.ablation --toas ng15 --epta epta_dr2 --ppta ppta_dr3 --out DIR [--cases ...] [--mechanisms ...]

The cost is the processor time after warm-up, over the least bulk ESS of any parameter. A ratio is the geometric mean
over a case's pulsars and seeds, and its error comes from their scatter. Each core takes one job at a time, and the jobs
that DIR already holds are not made again.

Unlike the other benchmarks, this one reaches into the packages: a mechanism is switched off by replacing what it is
named by in `MECHANISMS`.
"""

import argparse
import json
import os
import pkgutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import ptadensity as pta
from bench.sampling import report

EXAMPLES = Path(__file__).parents[1] / "examples"
CHAINS, DRAWS = 2, 1000
NOTHING = "nothing"


class Case(NamedTuple):
    folder: str | None  # the option that names its data; None for a simulated pulsar
    model_file: str | None  # by default, white noise and red noise
    pulsars: Sequence[str] | slice | None  # each is fitted alone; None stands for the whole array


CASES = {
    "epta": Case("epta", "epta_dr2.toml", None),
    "ng15-noise": Case("toas", None, slice(None, None, 6)),
    "simulated": Case(None, None, None),  # all its TOAs have one uncertainty
    "ppta-small": Case("ppta", "ppta_dr3.toml", ["J0030+0451", "J1832-0836"]),
    "ppta-j1024": Case("ppta", "ppta_dr3.toml", ["J1024-0719"]),
    "ppta-j1446": Case("ppta", "ppta_dr3.toml", ["J1446-4701"]),
    "ppta-j1939": Case("ppta", "ppta_dr3.toml", ["J1939+2134"]),
    "ppta-j1744": Case("ppta", "ppta_dr3.toml", ["J1744-1134"]),
}


class Mechanism(NamedTuple):
    cases: Sequence[str]  # those that have it
    name: str  # of the function that is replaced
    result: Callable[[Any], Any]  # from what that function gives, to what it gives without the mechanism


def _without_pools(effort: Any) -> Any:
    """The tries that fill a pool are still made, but the common parameters see only the present point."""
    tries = effort.searches + effort.pool - 1
    chances = (effort.searches * effort.own_chances + (effort.pool - 1) * np.array([1, 0, 0])) / tries
    return effort._replace(pool=1, searches=tries, own_chances=chances)


def _alone(partners: Sequence[Sequence[int]]) -> list[Sequence[int]]:
    return [each[:1] for each in partners]


def _without_ridge(tree: list[Any]) -> list[Any]:
    return [each._replace(children=(each.children[0]._replace(proposals=()),)) for each in tree]


def _without_full_price(ways: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
    return [way for way in ways if way[0] != 0]


TREE, SWEEPING = "ptadensity.moves.blocks.tree", "samplers.sweeping"
NOISE = ["ng15-noise", "ppta-small", "ppta-j1939"]
MECHANISMS = {
    "pools": Mechanism(["epta"], f"{SWEEPING}.run.effort_for", _without_pools),
    "tempering": Mechanism(["epta"], f"{SWEEPING}.warmup._hot_length", lambda length: 0),
    "sets": Mechanism(NOISE, f"{SWEEPING}.schedule.correlated_groups", _alone),
    "full-price": Mechanism(NOISE, f"{SWEEPING}.schedule._Scheduler._ways_of", _without_full_price),
    "epochs": Mechanism(["ppta-j1446", "ppta-j1939"], f"{TREE}._on_epochs", lambda conditionals: []),
    "red-swaps": Mechanism(["ppta-j1744"], f"{TREE}.swaps.swap_places", lambda places: None),
    "efac-ridge": Mechanism(["ng15-noise", "simulated", "ppta-small"], f"{TREE}._of_white_noise", _without_ridge),
}


def switched_off(mechanism: Mechanism) -> Any:
    """A context in which the sweeps lack the mechanism."""
    original = pkgutil.resolve_name(mechanism.name)
    return mock.patch(mechanism.name, lambda *arguments: mechanism.result(original(*arguments)))


def models_of(case: Case, data: Path) -> Iterator[pta.Model]:
    if case.folder is None:
        parts = [pta.white_noise(), pta.red_noise()]
        values = {"white_efac": 1.2, "white_log10_t2equad": -7.0, "red_noise_log10_A": -14.0}
        yield pta.build_model(pta.simulate(0, parts, values=values, pulsars=1, uncertainty=1e-7).pulsars, parts)
    elif case.model_file is None:
        for pulsar in pta.read(data)[case.pulsars]:
            yield pta.build_model([replace(pulsar, noise={})], [pta.white_noise(), pta.red_noise()])
    elif case.pulsars is None:
        yield pta.read_model_file(EXAMPLES / case.model_file, data).build()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for name in case.pulsars:
                path = Path(scratch, "model.toml")
                path.write_text(f"include = {json.dumps(str(EXAMPLES / case.model_file))}\npulsars = ['{name}']\n")
                yield pta.read_model_file(path, data).build()


def cost_of(model: pta.Model, seed: int) -> dict[str, Any]:
    wall, processor = time.perf_counter(), time.process_time()
    run = pta.analysis.run(model, seed=seed, chains=CHAINS, min_draws=DRAWS, max_draws=DRAWS, progress=False)
    share_of_core = (time.process_time() - processor) / (time.perf_counter() - wall)
    seconds = {stage: share_of_core * run.record["seconds"][stage] for stage in ("warmup", "sampling")}
    worst, ess = min(run.diagnostics["ess_bulk"].items(), key=lambda entry: entry[1])
    return {"seed": seed, "worst": worst, "ess": float(ess), **seconds, "cost": seconds["sampling"] / float(ess)}


def measure(case: str, mechanism: str, data: Path, seeds: int, path: Path) -> None:
    """In a process of its own, so that no compiled program has another job's mechanisms."""
    warnings.simplefilter("ignore")  # of the data, and of runs that the cap cuts short
    with ExitStack() as stack:
        if mechanism != NOTHING:
            stack.enter_context(switched_off(MECHANISMS[mechanism]))
        found = [cost_of(model, seed) for model in models_of(CASES[case], data) for seed in range(seeds)]
    path.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")


def gain(without: Sequence[dict[str, Any]], with_it: Sequence[dict[str, Any]]) -> dict[str, float]:
    """The ratio of the costs, and the standard error of its logarithm."""
    log_ratios = np.log([first["cost"] / second["cost"] for first, second in zip(without, with_it, strict=True)])
    error = log_ratios.std(ddof=1) / np.sqrt(len(log_ratios))
    return {"gain": round(float(np.exp(log_ratios.mean())), 2), "relative_error": round(float(error), 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for folder, whose in {"toas": "NANOGrav's", "epta": "EPTA DR2's", "ppta": "PPTA DR3's"}.items():
        parser.add_argument(f"--{folder}", type=Path, metavar="DIR", help=f"{whose} pulsars")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for each job's figures")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="of those whose data are given")
    parser.add_argument("--mechanisms", nargs="+", choices=MECHANISMS, default=list(MECHANISMS))
    parser.add_argument("--seeds", type=int, default=3, help="at least 2")
    given = parser.parse_args()
    folders = {name: getattr(given, name) for name in ("toas", "epta", "ppta")} | {None: Path()}
    data = {case: folders[CASES[case].folder] for case in given.cases}
    pairs = [(case, name) for case in data if data[case] for name in given.mechanisms if case in MECHANISMS[name].cases]
    jobs = dict.fromkeys(job for case, name in pairs for job in ((case, NOTHING), (case, name)))
    paths = {job: given.out / f"{'-without-'.join(job)}.json" for job in jobs}
    given.out.mkdir(parents=True, exist_ok=True)

    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), get_context("spawn"), max_tasks_per_child=1) as pool:
        missing = {job: path for job, path in paths.items() if not path.exists()}
        futures = [pool.submit(measure, *job, data[job[0]], given.seeds, path) for job, path in missing.items()]
        for future in futures:
            future.result()
    found = {job: json.loads(path.read_text(encoding="utf-8")) for job, path in paths.items()}
    for case, name in pairs:
        report(case=case, mechanism=name, **gain(found[case, name], found[case, NOTHING]))


if __name__ == "__main__":
    main()
