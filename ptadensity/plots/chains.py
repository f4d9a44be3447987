"""The corner and trace plots of a run."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ptadensity.checks import refuse_unknown
from ptadensity.errors import InputError
from ptadensity.plots.style import ACCENT, COLOUR, new_figure
from ptadensity.results.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 6


def corner(run: Run, names: Sequence[str] = ()) -> "Figure":
    """Each parameter's histogram with its 90% interval, and each pair's draws with their 68 and 95% regions.

    Args:
        run: From `analysis.run` or `read_run`. Any true values that it holds are marked.
        names: The parameters, by flat name. By default they are the first six of the whole array's.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> run = pta.analysis.run(pta.build_model(array.pulsars, [background]), chains=2, progress=False)
        >>> pta.plots.corner(run).axes[0].get_xlabel()
        'gw_log10_A'
    """
    names = _chosen(run, names)
    side = min(max(4.5, 2.9 * len(names)), 20)
    figure = new_figure(side, side)
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_visible(False)
            continue
        x, y = (run.draws[names[i]].ravel().astype(float) for i in (column, row))
        if row == column:
            _marginal(axes, x)
        else:
            _contours(axes, x, y)
            _mark_truth(axes, run, names[row], horizontal=True)
        _mark_truth(axes, run, names[column], horizontal=False)
        axes.locator_params(axis="x", nbins=4)
        if row == len(names) - 1:
            axes.set_xlabel(names[column], parse_math=False)
        if column == 0 and row > 0:
            axes.set_ylabel(names[row], parse_math=False)
    return with_caveat(figure, run)


def trace(run: Run, names: Sequence[str] = ()) -> "Figure":
    """Each chain's draws in turn: of some parameters, of the two with the largest R-hat, and of the log-posterior.

    Where the log-posterior is not known, the last panel shows the sampler's own density, under that name.

    Args:
        run: As for `corner`.
        names: Likewise.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> run = pta.analysis.run(pta.build_model(array.pulsars, [background]), chains=2, progress=False)
        >>> len(pta.plots.trace(run).axes)  # the amplitude, and the log-posterior
        2
    """
    names = _chosen(run, names)
    rhat = run.diagnostics["rhat"]
    worst = sorted(run.draws, key=lambda name: -np.nan_to_num(rhat[name], nan=np.inf))[:2]
    series = {name: run.draws[name] for name in [*names, *worst]}
    if np.isnan(run.log_posterior).all():
        series["lp: the density in the sampler's coordinates"] = run.statistics["lp"]
    else:
        series["log-posterior, with latents"] = run.log_posterior
    figure = new_figure(9, 0.5 + 1.7 * len(series))
    panels = figure.subplots(len(series), sharex=True)
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        axes.plot(values.T, linewidth=0.5, alpha=0.7)
        title = f"{name}   (R-hat {rhat[name]:.3f})" if np.isfinite(rhat.get(name, np.nan)) else name
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        axes.margins(x=0)
        _mark_truth(axes, run, name, horizontal=True, colour="black")
    panels[-1].set_xlabel("draw (one colour per chain)")
    return with_caveat(figure, run)


def with_caveat(figure: "Figure", run: Run) -> "Figure":
    """The figure, with a red title if the run's draws are not exact."""
    if not run.converged:
        figure.suptitle("NOT CONVERGED", color="firebrick")
    elif run.sampler == "vi":
        figure.suptitle("Variational approximation", color="firebrick")
    return figure


def _chosen(run: Run, names: Sequence[str]) -> Sequence[str]:
    if not isinstance(run, Run):
        raise InputError(f"expected a Run, not {type(run).__name__}; analysis.run and read_run give one")
    names = [names] if isinstance(names, str) else list(names)
    refuse_unknown(names, run.draws, "parameter")
    return list(dict.fromkeys(names)) or run.headline[:MAX_PANELS]


def _marginal(axes: "Axes", values: np.ndarray) -> None:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    axes.hist(values, bins=30, color=COLOUR, alpha=0.6, histtype="stepfilled")
    for edge in (low, high):
        axes.axvline(edge, color="black", linewidth=0.8, linestyle="--")
    axes.set_title(f"${_interval(low, median, high)}$ (90%)", fontsize=11)
    axes.set_yticks([])


def _interval(low: float, median: float, high: float) -> str:
    """TeX for a median and its errors, with digits enough to show them whatever the parameter's unit."""
    size = max(abs(low), abs(high))
    power = 0 if size == 0 or 1e-2 <= size < 1e5 else math.floor(math.log10(size))
    centre, below, above = np.array([median, median - low, high - median]) / 10.0**power
    digits = 2 if high == low else min(max(2, 1 - math.floor(math.log10(below + above))), 7)
    text = f"{centre:.{digits}f}_{{-{below:.{digits}f}}}^{{+{above:.{digits}f}}}"
    return rf"{text} \times 10^{{{power}}}" if power else text


def _contours(axes: "Axes", x: np.ndarray, y: np.ndarray) -> None:
    """The draws, under the regions that hold 68 and 95% of them."""
    axes.plot(x, y, ".", color=COLOUR, markersize=1.5, alpha=0.3)
    if len(x) < 50 or len(np.unique(x)) < 10 or len(np.unique(y)) < 10:
        return
    points = np.array([x, y])[:, :: max(1, len(x) // 3000)]
    density = partial(_kernel_density, points)
    grid = np.array(np.meshgrid(*(np.linspace(v.min(), v.max(), 70) for v in (x, y))))
    heights = density(grid.reshape(2, -1)).reshape(grid.shape[1:])
    axes.contour(*grid, heights, np.quantile(density(points), [0.05, 0.32]), colors=COLOUR)


def _kernel_density(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of (2, n) points at (2, m) places, up to a factor, with Scott's bandwidth. `scipy.stats` is slow to import."""
    spreads = points.std(axis=1, keepdims=True)
    root = np.linalg.cholesky(np.corrcoef(points) + 1e-9 * np.eye(2)) * points.shape[1] ** (-1 / 6)
    centres, where = (np.linalg.solve(root, (x - points[:, :1]) / spreads).astype(np.float32) for x in (points, places))
    parts = np.array_split(where, 50, axis=1)  # bounds the memory
    squares = (np.sum((part[:, :, None] - centres[:, None]) ** 2, axis=0) for part in parts)
    return np.concatenate([np.exp(-np.minimum(each, 100) / 2).sum(axis=1) for each in squares])


def _mark_truth(axes: "Axes", run: Run, name: str, *, horizontal: bool, colour: str = ACCENT) -> None:
    if name in run.truth:
        (axes.axhline if horizontal else axes.axvline)(run.truth[name], color=colour, linewidth=1.2)
