"""The figures of a run that depend on its model, and the reconstructions' own file."""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputWarning
from ptadensity.model.model import Model
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.run.figures.corners import corner
from ptadensity.workflows.run.figures.delays import reconstruction
from ptadensity.workflows.run.figures.frequencies import free_spectra, spectrum
from ptadensity.workflows.run.figures.of_runs import with_caveat
from ptadensity.workflows.run.figures.sky import background_map
from ptadensity.workflows.run.figures.sky_angles import correlations, sampled_patterns
from ptadensity.workflows.run.figures.sources import binaries, located, sky_map, strain_limits
from ptadensity.workflows.run.results.reconstruction import Reconstruction, time_grid
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.results.signals import sampled_names, sources_of
from ptadensity.workflows.run.results.sky import anisotropic_patterns, sky_power
from ptadensity.workflows.run.storage.sky import write_skies
from ptadensity.workflows.shared.figures.saving import VECTOR_FORMATS, file_names, write_image
from ptadensity.workflows.shared.figures.style import BAND_QUANTILES
from ptadensity.workflows.shared.summaries import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Writer = Callable[[Run, Path], None]
PATTERNS = (
    "spectrum.png",
    "pulsar_spectra.png",
    "correlations.png",
    "reconstruction.json",
    "reconstruction_*.png",
    "sky.png",
    "strain_limits.png",
    "corner_*.png",
    "anisotropy.json",
    "anisotropy_*.png",
)
MAX_CORNER = 10  # parameters in a signal's corner plot
MAX_PANELS = 120  # of pulsar_spectra.png


def figure_writer(draw: Callable[[Run], "Figure"]) -> Writer:
    def write(run: Run, path: Path) -> None:
        write_image(with_caveat(draw(run), run), path)

    return write


def in_formats(writers: Mapping[str, Writer], formats: Sequence[str]) -> dict[str, Writer]:
    """The `writers`, with each figure under its names in the other `formats` too."""
    return {each: write for name, write in writers.items() for each in names_in_formats(name, formats)}


def names_in_formats(name: str, formats: Sequence[str]) -> list[str]:
    return file_names(name, formats) if name.endswith(".png") else [name]


def warn_of_old_formats(folder: Path, pngs: Iterable[str], formats: Sequence[str]) -> None:
    """Name the files of these figures in other formats than those that were just written. They are left as they are."""
    others = [each for each in VECTOR_FORMATS if each not in formats]
    if old := [name for png in pngs for name in file_names(png, others)[1:] if (folder / name).exists()]:
        message = f"{folder}: {', '.join(old)} are from before, and may differ from the new figures; repeat --figures"
        warnings.warn(message, InputWarning, stacklevel=1)


def model_writers(model: Model) -> dict[str, Writer]:
    spectra = free_spectra(model)
    common = [stem for stem in spectra if stem in model.names[0]]
    own = [stem for stem in spectra if stem not in common][:MAX_PANELS]
    # Each figure with what it would show, which may be nothing.
    figures: dict[str, tuple[Sized, Callable[[Run], Figure]]] = {
        "spectrum.png": (common, lambda run: spectrum(model, run.draws, common)),
        "pulsar_spectra.png": (own, lambda run: spectrum(model, run.draws, own)),
        "correlations.png": (sampled_patterns(model), lambda run: correlations(model, run.draws)),
        "sky.png": (located(model), lambda run: sky_map(model, run.draws)),
        "strain_limits.png": (binaries(model), lambda run: strain_limits(model, run.draws)),
    }
    background = [name for name in model.names[0] if name in model.priors]
    for source in sources_of(model):
        names = sampled_names(model, source)
        shown = [*names, *background][:MAX_CORNER]
        figures[f"corner_{source.signal.name}.png"] = names, partial(corner, names=shown)
    writers = {name: figure_writer(draw) for name, (subjects, draw) in figures.items() if subjects}
    for name in anisotropic_patterns(model):
        writers["anisotropy.json"] = partial(write_skies, model)
        writers[f"anisotropy_{name}.png"] = figure_writer(partial(_background_map, model, name))
    return writers


def _background_map(model: Model, process: str, run: Run) -> "Figure":
    return background_map(sky_power(model, run.draws, process), model)


def reconstruction_writers(drawn: Callable[[], Reconstruction], pulsars: Sequence[Pulsar]) -> dict[str, Writer]:
    """`drawn` is first called when the run's draws are safely written."""

    def write_bands(run: Run, path: Path) -> None:
        bands = {
            p.name: {"times": time_grid(p), "bands": drawn().bands(p, time_grid(p), BAND_QUANTILES)} for p in pulsars
        }
        content = {"format_version": FORMAT_VERSION, "quantiles": BAND_QUANTILES, "pulsars": bands}
        path.write_text(json.dumps(content, default=np.ndarray.tolist) + "\n", encoding="utf-8")

    def draw(pulsar: Pulsar, run: Run) -> "Figure":
        return reconstruction(drawn(), pulsar)

    figures = {f"reconstruction_{pulsar.name}.png": figure_writer(partial(draw, pulsar)) for pulsar in pulsars}
    return {"reconstruction.json": write_bands, **figures} if pulsars else {}
