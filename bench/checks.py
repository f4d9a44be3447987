"""The checks of a detection against NANOGrav's results, and against injections.

python -m bench.checks dropout DIR PUBLISHED.json     # DIR is from `ptadensity dropout ng15.npz`
python -m bench.checks hot-spot
python -m bench.checks page DIR                       # DIR holds ng15.npz and ng15
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ptadensity as pta
from bench.sampling import report

SPOT = np.array([0.5, -0.5, 0.5**0.5])
SKIES = {
    "hot spot": lambda sources: 0.3 + np.exp(20 * (sources @ SPOT - 1)) * 28,
    "isotropic": lambda x: np.ones(len(x)),
}


def dropout(folder: Path, path: Path) -> None:
    """`path` has, under "dropout" and "pulsars", each one's "curn" and "hd" factors."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    published = json.loads(path.read_text(encoding="utf-8"))["dropout"]["pulsars"]
    for ours in [key for key in ("factors", "correlation_factors") if key in summary]:
        errors = [summary[ours.replace("factors", "errors")][name] / summary[ours][name] for name in published]
        report(ours=ours, largest_error_in_log10=max(errors) / np.log(10))
        for theirs in ("curn", "hd"):
            pairs = np.log10([(summary[ours][name], entry[theirs]) for name, entry in published.items()])
            misses = pairs[:, 0] - pairs[:, 1]
            worst = list(published)[np.argmax(np.abs(misses))]
            correlation = np.corrcoef(pairs.T)[0, 1]
            report(published=theirs, mean=misses.mean(), scatter=misses.std(), worst=worst, correlation=correlation)


def hot_spot(pulsars: int) -> None:
    """The spot has 70% of the power, within about 25 degrees. Both skies are analysed with harmonics up to l = 2."""
    spectrum = pta.power_law(log10_A=pta.uniform(-18, -11), gamma=13 / 3)
    grid = np.random.default_rng(0).normal(size=(5000, 3))
    grid /= np.linalg.norm(grid, axis=1, keepdims=True)
    for name, power in SKIES.items():
        injected = pta.common_process(spectrum, orf=pta.sky_orf(power), frequencies=8)
        array = pta.simulate(0, [injected], values={"gw_log10_A": -14.0}, pulsars=pulsars, uncertainty=1e-7)
        model = pta.build_model(array.pulsars, [pta.common_process(spectrum, orf=pta.anisotropic_orf(), frequencies=8)])
        run = pta.analysis.run(model, progress=False)
        sky = pta.sky_power(model, run.draws)
        maps = sky.at(grid)
        peak = np.argmax(maps.mean(axis=0))
        weights = np.column_stack([run.draws[f"gw_clm_{k}"].ravel() for k in range(8)])
        mean = weights.mean(axis=0)
        report(
            sky=name,
            converged=run.converged,
            degrees_from_the_spot=float(np.degrees(np.arccos(grid[peak] @ SPOT))),
            power_at_the_peak=np.quantile(maps[:, peak], [0.05, 0.5, 0.95]).round(2).tolist(),
            chi_squared_of_isotropy_for_8_weights=float(mean @ np.linalg.solve(np.cov(weights.T), mean)),
            limits=sky.limits.round(4).tolist(),
            prior_limits=sky.prior_limits.round(4).tolist(),
        )


def page(folder: Path) -> None:
    """Time each command of docs/nanograv.md in `folder`, from an empty compilation cache."""
    root = Path(__file__).parents[1]
    text = (root / "docs/nanograv.md").read_text(encoding="utf-8")
    total = 0.0
    with tempfile.TemporaryDirectory() as cache:
        for line in re.findall(r"^ptadensity (.*)", text, re.MULTILINE):
            words = [
                str(root / word) if word.startswith("examples/") else word for word in shlex.split(line, comments=True)
            ]
            began, environment = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
            done = subprocess.run([sys.executable, "-m", "ptadensity", *words], cwd=folder, env=environment)
            total += (seconds := time.perf_counter() - began)
            report(command=shlex.join(words), status=done.returncode, seconds=round(seconds), so_far=round(total))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("dropout").add_argument("paths", type=Path, nargs=2)
    parts.add_parser("hot-spot").add_argument("--pulsars", type=int, default=24)
    parts.add_parser("page").add_argument("folder", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore", pta.InputWarning)
    if given.part == "dropout":
        dropout(*given.paths)
    elif given.part == "page":
        page(given.folder)
    else:
        hot_spot(given.pulsars)


if __name__ == "__main__":
    main()
