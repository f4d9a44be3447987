"""anisotropy.json: the limits and the map of each process whose power on the sky is sampled."""

import json
from pathlib import Path

import numpy as np

from ptadensity.model.model import Model
from ptadensity.parts.sphere import pixel_centres
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.results.sky import anisotropic_patterns, sky_power
from ptadensity.workflows.shared.summaries import FORMAT_VERSION, QUANTILES

NSIDE = 8


def write_skies(model: Model, run: Run, path: Path) -> None:
    processes = {}
    for name in anisotropic_patterns(model):
        sky = sky_power(model, run.draws, name)
        power = sky.at(pixel_centres(NSIDE))
        maps = {"mean": power.mean(axis=0)} | {key: np.quantile(power, at, axis=0) for key, at in QUANTILES.items()}
        processes[name] = {"limits": sky.limits, "prior_limits": sky.prior_limits, "power": maps}
    content = {"format_version": FORMAT_VERSION, "direction": "source", "nside": NSIDE, "processes": processes}
    path.write_text(json.dumps(content, default=np.ndarray.tolist) + "\n", encoding="utf-8")
