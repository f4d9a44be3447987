"""Draw a saved run's figures again."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.saving import new_file
from ptadensity.pulsars.findings import listed
from ptadensity.workflows.run.figures.chains import trace
from ptadensity.workflows.run.figures.corners import corner, overlay
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage.figures import (
    MAX_CORNER,
    Writer,
    figure_writer,
    in_formats,
    model_writers,
    warn_of_old_formats,
)
from ptadensity.workflows.run.storage.folder import WRITERS
from ptadensity.workflows.run.storage.rebuild import rebuild_model
from ptadensity.workflows.shared.figures.saving import save
from ptadensity.workflows.shared.folders import make_folder

OVERLAY = "overlay.png"
FROM_TOAS = ("reconstruction_*.png", "whitened.png", "white_noise.png")


def chosen_figures(run: Run, names: Sequence[str]) -> dict[str, Writer]:
    """The corner and trace plots of these parameters."""
    refuse_unknown(names, run.draws, "parameter")
    names = _few_enough(names)
    return {
        "chosen_corner.png": figure_writer(partial(corner, names=names)),
        "chosen_trace.png": figure_writer(partial(trace, names=names)),
    }


def own_figures(run: Run, data: Path | None, noise: Path | None) -> dict[str, Writer]:
    """Those that the run wrote, but for reconstructions. `data` and `noise` are as for `rebuild_model`."""
    figures = {name: write for name, write in WRITERS.items() if name.endswith(".png")}
    # Only signals, free spectra and sampled patterns have figures that need the model. The last two number their names.
    if not run.record.get("signals") and not any(name.endswith("_0") for name in run.draws):
        return figures
    try:
        return figures | model_writers(rebuild_model(run, data, noise=noise))
    except InputError as error:
        if data or noise:
            raise
        message = f"figures that need the model are left out; give --data, and any --noise ({error})"
        warnings.warn(message, InputWarning, stacklevel=1)
        return figures


def write_figures(run: Run, figures: Mapping[str, Writer], folder: Path, formats: Sequence[str] = ()) -> list[str]:
    """Returns the files' names. Old figures of the same names are replaced."""
    writers = in_formats(figures, formats)
    make_folder(folder)
    for name, write in writers.items():
        with new_file(folder / name, replace=True) as scratch:
            write(run, scratch)
    warn_of_old_formats(folder, figures, formats)
    return list(writers)


def warn_of_figures_from_toas(folder: Path) -> None:
    """The draws that a run's folder keeps cannot give these again."""
    if names := sorted(path.name for each in FROM_TOAS for path in folder.glob(each)):
        message = f"{listed(names)} cannot be drawn again here; repeat the run's command with --resume and --figures"
        warnings.warn(message, InputWarning, stacklevel=1)


def write_overlay(runs: Mapping[str, Run], names: Sequence[str], folder: Path, formats: Sequence[str]) -> list[str]:
    """As `write_figures`, for one corner plot of all the `runs`."""
    figure = overlay(runs, _few_enough(names))
    make_folder(folder)
    paths = save(figure, folder / OVERLAY, formats, replace=True)
    warn_of_old_formats(folder, [OVERLAY], formats)
    return [path.name for path in paths]


def _few_enough(names: Sequence[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(names))
    if len(names) > MAX_CORNER:
        raise InputError(f"a corner plot takes at most {MAX_CORNER} parameters, not {len(names)}")
    return names
