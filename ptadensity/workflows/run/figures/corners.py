"""The corner plot of one run, or of several laid over each other."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.pulsars.findings import listed
from ptadensity.workflows.run.figures import corner_panels as panels
from ptadensity.workflows.run.figures.of_runs import (
    MAX_PANELS,
    TRUTH,
    caveat,
    check_run,
    chosen_names,
    label_in,
    with_caveat,
)
from ptadensity.workflows.run.figures.white_noise import term_of
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.figures.labels import plain_text
from ptadensity.workflows.shared.figures.style import (
    LABEL,
    PALETTE,
    LegendEntry,
    add_legend,
    legend_below,
    line_sample,
    new_figure,
    patch_sample,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

DASHES = ("-", "--", "-.", ":") * 2  # beside PALETTE, so that runs differ in black and white too
MOST_OF_A_PULSAR = 24  # parameters; PPTA's richest model has fewer, and more could not be read
CHARACTERS_PER_PANEL = 22  # of a legend


def corner(run: Run, names: Sequence[str] = ()) -> "Figure":
    """Each parameter's histogram with its 90% interval, and each pair's draws with their 68 and 95% regions.

    Args:
        run: From `analysis.run` or `read_run`. Any true values that it holds are marked.
        names: The parameters, by flat name. By default they are the first six of the whole array's, or for one pulsar
            those of all its processes and signals.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> run = pta.analysis.run(pta.build_model(array.pulsars, [background]), chains=2, progress=False)
        >>> pta.plots.corner(run).axes[0].get_xlabel()  # doctest: +ELLIPSIS
        'GW $...log_{10}...A$'
    """
    check_run(run)
    if not names and len(run.record.get("pulsars", ())) == 1:
        names = _of_every_process(run)
    return with_caveat(_corner([run], chosen_names(run, names), []), run)


def overlay(runs: Mapping[str, Run], names: Sequence[str] = ()) -> "Figure":
    """One corner plot of several runs, with each one's histograms and its 68 and 95% regions.

    A run that lacks one of the parameters is left out of its panels, with a warning. The legend says which runs have
    not converged.

    Args:
        runs: From two to eight, each under its label for the legend.
        names: The parameters, by flat name. By default they are the first six of the whole array's that two or more
            of the runs have.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> run = pta.analysis.run(pta.build_model(array.pulsars, [background]), chains=2, progress=False)
        >>> figure = pta.plots.overlay({"a run": run, "the same again": run})
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['a run', 'the same again']
    """
    if not isinstance(runs, Mapping):
        raise InputError(f"expected a dictionary of runs by label, not {type(runs).__name__}")
    if not 2 <= len(runs) <= len(PALETTE):
        raise InputError(f"an overlay takes from 2 to {len(PALETTE)} runs, not {len(runs)}")
    for run in runs.values():
        check_run(run)
    names = list(dict.fromkeys([names] if isinstance(names, str) else names)) or shared_names(list(runs.values()))
    if not names:
        raise InputError("the runs share no parameter of the whole array; choose some with --parameters (names=)")
    refuse_unknown(names, {name for run in runs.values() for name in run.draws}, "parameter")
    lacking = {label: [name for name in names if name not in run.draws] for label, run in runs.items()}
    for label, absent in lacking.items():
        if absent == names:
            raise InputError(f"the run '{label}' has none of the parameters {listed(names)}")
    entries = []
    for (label, run), colour, dashes in zip(runs.items(), PALETTE, DASHES, strict=False):
        if lacking[label]:
            message = f"the run '{label}' does not sample {listed(lacking[label])}, and is left out of those panels"
            warnings.warn(message, InputWarning, stacklevel=2)
        remark = f" ({caveat(run)})" if caveat(run) else ""
        entries.append((line_sample(colour, linestyle=dashes), plain_text(label) + remark))
    return _corner(list(runs.values()), names, entries)


def shared_names(runs: Sequence[Run]) -> list[str]:
    """The first few of the runs' headline parameters that two or more of them sample."""
    counts = Counter(name for run in runs for name in run.draws)
    return list(dict.fromkeys(name for run in runs for name in run.headline if counts[name] > 1))[:MAX_PANELS]


def _corner(runs: Sequence[Run], names: Sequence[str], entries: list[LegendEntry]) -> "Figure":
    """`entries` name the runs in the legend."""
    count = len(names)
    side = min(max(4.5, 1.2 + 2.2 * count), 20)
    figure = new_figure(side, side)
    grid = figure.add_gridspec(count, count)
    limits = [_limits(runs, name) for name in names]
    labels = [label_in(runs, name, folded=True) for name in names]
    kinds = set()
    bottom_row, left_column = [], []
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=limits[column])
        axes.locator_params(axis="x", nbins=4)
        axes.locator_params(axis="y", nbins=6)
        if row == column:
            kinds |= _draw_one(axes, runs, names[row])
            axes.set_yticks([])
        else:
            kinds |= _draw_pair(axes, runs, names[column], names[row])
            axes.set_ylim(limits[row])
            axes.set_title("", y=1)  # or Matplotlib measures the panel to place a title that it lacks
        if row == count - 1:
            axes.set_xlabel(labels[column], **LABEL)
            bottom_row.append(axes)
        else:
            _leave_unlabelled(axes.xaxis)
        if column == 0:
            axes.set_ylabel(labels[row] if row else "posterior density", **LABEL)
            left_column.append(axes)
        else:
            _leave_unlabelled(axes.yaxis)
    # To place one aligned label, Matplotlib measures all the others' panels. So the inner panels are left out.
    figure.align_xlabels(bottom_row)
    figure.align_ylabels(left_column)
    _add_key(figure, [*entries, *_key(kinds, PALETTE[0] if len(runs) == 1 else "0.3")], count)
    return figure


def _draw_one(axes: "Axes", runs: Sequence[Run], name: str) -> set[str]:
    """Returns the kinds of things that were drawn, as `_draw_pair` does."""
    for run, colour, dashes in zip(runs, PALETTE, DASHES, strict=False):
        if name in run.draws:
            panels.draw_histogram(axes, _values(run, name), colour, dashes)
    kinds = set()
    if len(runs) == 1:
        panels.state_interval(axes, _values(runs[0], name))
        kinds |= {"histogram", "interval"}
    for value, colour in _truths(runs, name).items():
        axes.axvline(value, color=colour, linewidth=TRUTH["linewidth"])
        kinds.add("truth")
    return kinds


def _draw_pair(axes: "Axes", runs: Sequence[Run], across: str, up: str) -> set[str]:
    kinds = set()
    for run, colour, dashes in zip(runs, PALETTE, DASHES, strict=False):
        if across in run.draws and up in run.draws:
            x, y = _values(run, across), _values(run, up)
            if has_regions := panels.draw_regions(axes, x, y, [_bounds(run, across), _bounds(run, up)], colour, dashes):
                kinds.add("regions")
            if len(runs) == 1 or not has_regions:
                panels.draw_points(axes, x, y, colour, faint=has_regions)
                kinds.add("points")
    for draw_line, name in ((axes.axvline, across), (axes.axhline, up)):
        for value, colour in _truths(runs, name).items():
            draw_line(value, color=colour, linewidth=TRUTH["linewidth"])
    return kinds


def _key(kinds: set[str], colour: str) -> list[LegendEntry]:
    regions = [(patch_sample(colour, opacity), f"{share:.0%} region") for share, opacity in panels.SHADES.items()]
    entries = {
        "histogram": [(line_sample(colour, linewidth=1.3), "posterior")],
        "interval": [(line_sample("black", **panels.INTERVAL), "90% interval")],
        "regions": regions,
        "points": [(line_sample(colour, linestyle="", marker=".", markersize=3), "draws")],
        "truth": [(line_sample(TRUTH["color"], linewidth=TRUTH["linewidth"]), "true value")],
    }
    return [entry for kind, own in entries.items() if kind in kinds for entry in own]


def _add_key(figure: "Figure", entries: Sequence[LegendEntry], count: int) -> None:
    """In the empty corner, if it fits there."""
    if max(len(label) for _, label in entries) > CHARACTERS_PER_PANEL * (count - 1):
        legend_below(figure, entries)
    else:
        add_legend(figure, entries, loc="upper right", bbox_to_anchor=(0.98, 0.94), fontsize=min(8 + count, 13))


def _leave_unlabelled(axis: "Axis") -> None:
    """Keep an inner axis's ticks, but have Matplotlib neither format its numbers nor find a place for its label."""
    from matplotlib.ticker import NullFormatter

    axis.set_tick_params(label1On=False)
    axis.set_major_formatter(NullFormatter())
    axis.set_label_coords(0.5, 0.5)


def _limits(runs: Sequence[Run], name: str) -> tuple[float, float]:
    reaches = [panels.reach_of(_values(run, name), _bounds(run, name)) for run in runs if name in run.draws]
    values = np.concatenate([*reaches, [*_truths(runs, name)]])
    margin = 0.03 * np.ptp(values) or 0.5
    return values.min() - margin, values.max() + margin


def _bounds(run: Run, name: str) -> panels.Bounds:
    """Of its prior. Where the prior's description does not tell, the draws' own range stands in."""
    description = run.priors.get(name, "")
    if found := re.search(r"pmin=([^,)]+), pmax=([^,)]+)", description):
        with suppress(ValueError):
            return float(found[1]), float(found[2])
    return (-np.inf, np.inf) if description.startswith("Normal") else (run.draws[name].min(), run.draws[name].max())


def _of_every_process(run: Run) -> list[str]:
    """The parameters of one pulsar's processes and signals. One of several with a number stands for them all."""
    names = [name for name in run.draws if not term_of(name) and not re.search(r"_[1-9]\d*$", name)]
    return names[:MOST_OF_A_PULSAR]


def _values(run: Run, name: str) -> panels.Values:
    return run.draws[name].ravel().astype(float)


def _truths(runs: Sequence[Run], name: str) -> dict[float, str]:
    """Each true value with its colour, which is its run's if the runs differ in it."""
    found = {run.truth[name]: colour for run, colour in zip(runs, PALETTE, strict=False) if name in run.truth}
    return found if len(found) > 1 else dict.fromkeys(found, TRUTH["color"])
