"""The simulated arrays of the commands: their true values, and their folder."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike

from ptadensity._base.errors import InputError
from ptadensity.core.white.resolve import ResolvedWhite
from ptadensity.inputs.files.feather import write_feather
from ptadensity.inputs.files.folder import READERS
from ptadensity.inputs.files.saving import new_file
from ptadensity.inputs.simulation import Simulation, simulate
from ptadensity.parts.fourier_processes import common_process, red_noise
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import Process
from ptadensity.pulsars.noise.exporting import for_other_codes
from ptadensity.pulsars.noise.white_noise import Equad
from ptadensity.workflows.shared.folders import check_folder, make_folder

# The paper's ranges. Draws from the whole of the default priors would mostly be silent or absurdly loud.
TYPICAL: dict[str, dict[str, tuple[float, float]]] = {
    "gw": {"log10_A": (-14.5, -14.5), "gamma": (13 / 3, 13 / 3)},
    "red_noise": {"log10_A": (-18, -13), "gamma": (2, 5)},
}
TYPICAL_WHITE = {
    "efac": (0.8, 1.3),
    "log10_t2equad": (-7.5, -6.5),
    "log10_tnequad": (-7.5, -6.5),
    "log10_ecorr": (-7.5, -6.5),
    "dmefac": (0.8, 1.5),
    "log10_dmequad": (-5.5, -4),
    "dmjump": (-5e-4, 5e-4),
}
DEMO_PULSARS = 16
DEMO_FREQUENCIES = 10


def demo_array(seed: int) -> tuple[Simulation, list[Process]]:
    """A loud background under red noise of many strengths, and the processes that were injected."""
    processes = [red_noise(frequencies=DEMO_FREQUENCIES), common_process(frequencies=DEMO_FREQUENCIES)]
    values = {
        "gw_log10_A": -14.3,
        "gw_gamma": 13 / 3,
        "red_noise_log10_A": np.linspace(-16.5, -13.5, DEMO_PULSARS),
        "red_noise_gamma": np.linspace(5, 2, DEMO_PULSARS),
    }
    return simulate(seed, processes, values=values, pulsars=DEMO_PULSARS, uncertainty=2e-7), processes


def typical_values(random: np.random.Generator, processes: Sequence[Process], pulsars: int) -> dict[str, ArrayLike]:
    """Draws from the TYPICAL ranges, for the parameters whose priors hold those."""
    values: dict[str, ArrayLike] = {}
    for process in processes:
        for name, (low, high) in TYPICAL.get(process.name, {}).items():
            prior = process.spectrum.parameters.get(name)
            if not isinstance(prior, Prior) or prior.hyperpriors or not isinstance(process.frequencies, int):
                continue
            if prior.support[0] <= low <= high <= prior.support[1]:
                values[f"{process.name}_{name}"] = random.uniform(low, high, None if process.common else pulsars)
    return values


def typical_white_values(random: np.random.Generator, white: ResolvedWhite) -> dict[str, ArrayLike]:
    """Likewise from TYPICAL_WHITE."""
    values: dict[str, ArrayLike] = {}
    for p in [p for p in white.parameters if p.key in white.endings and not p.prior.hyperpriors]:
        low, high = TYPICAL_WHITE[white.endings[p.key]]
        if p.prior.support[0] <= low <= high <= p.prior.support[1]:
            values[p.key] = random.uniform(low, high, p.shape)
    return values


def check_simulation_folder(folder: Path) -> None:
    check_folder(folder, ["truth.json"])
    for path in folder.glob("*"):
        if path.suffix.lower() in READERS:
            raise InputError(f"{folder}: already holds pulsars ({path.name}); choose another --out")


def write_simulation(array: Simulation, equad: Equad, folder: Path) -> None:
    """Feather pulsars, whose keys name the `equad` formula that was simulated, and truth.json."""
    make_folder(folder)
    for pulsar in array.pulsars:
        write_feather(for_other_codes(pulsar, equad), folder / f"{pulsar.name}.feather")
    with new_file(folder / "truth.json") as path:
        path.write_text(json.dumps(array.truth, indent=1) + "\n", encoding="utf-8")
