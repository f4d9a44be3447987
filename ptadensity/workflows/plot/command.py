"""Draw a run's figures again, or those of chosen parameters, or lay several runs over each other."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.workflows.plot.redraw import (
    chosen_figures,
    own_figures,
    warn_of_figures_from_toas,
    write_figures,
    write_overlay,
)
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import add_figures_option
from ptadensity.workflows.shared.flags.held_warnings import held_warnings


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", type=Path, nargs="+", metavar="DIR", help="a run's folder; several give overlay.png, in --out")
    add(
        "--parameters",
        type=options.names,
        metavar="A,B,...",
        help="for chosen_corner.png and chosen_trace.png, or for an overlay",
    )
    add("--label", action="append", metavar="TEXT", help="once for each run of an overlay (default: its folder)")
    add("--data", type=Path, metavar="DATA", help="where the run's data now are, for spectra, patterns and signals")
    add("--noise", type=Path, metavar="FILE", help="where the run's noise file now is")
    add("--out", type=Path, metavar="DIR", help="where to write (default: the run's folder); old figures are replaced")
    add_figures_option(parser)


def execute(arguments: Namespace) -> int:
    out = arguments.out or arguments.runs[0]
    is_overlay = len(arguments.runs) > 1
    with held_warnings():
        if (arguments.data or arguments.noise) and (is_overlay or arguments.parameters):
            warnings.warn(
                "--data and --noise are not used, as these figures need only the draws", InputWarning, stacklevel=1
            )
        written = _overlay(arguments) if is_overlay else _redraw(arguments, out)
    print(f"{', '.join(written)} {'are' if len(written) > 1 else 'is'} in {out}")
    return 0


def _redraw(arguments: Namespace, out: Path) -> list[str]:
    if arguments.label:
        raise InputError("--label names the runs of an overlay, which needs two folders or more")
    (folder,) = arguments.runs
    run = open_run(folder)
    if arguments.parameters:
        return write_figures(run, chosen_figures(run, arguments.parameters), out, arguments.figures)
    if arguments.figures:
        warn_of_figures_from_toas(folder)
    return write_figures(run, own_figures(run, arguments.data, arguments.noise), out, arguments.figures)


def _overlay(arguments: Namespace) -> list[str]:
    folders = arguments.runs
    labels = arguments.label or [str(folder) for folder in folders]
    if arguments.out is None:
        raise InputError("an overlay belongs to no one run, so it needs --out")
    if len(labels) != len(folders):
        raise InputError(f"there are {len(folders)} runs, so give --label {len(folders)} times, not {len(labels)}")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"two runs are labelled '{repeated[0]}'; give each its own --label")
    runs = {label: open_run(folder) for label, folder in zip(labels, folders, strict=True)}
    return write_overlay(runs, arguments.parameters or (), arguments.out, arguments.figures)
