"""The panels of a corner plot: one parameter's histogram, and a pair's credible regions."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ptadensity.workflows.shared.figures.style import LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Float[np.ndarray, " draws"]
Bounds = tuple[float, float]

BINS = 30
GRID = 120  # points along each side
KERNEL_REACH = 3  # bandwidths, at which the kernel is down to 1%
SHADES = {0.68: 0.45, 0.95: 0.18}  # a region's share of the draws, and its opacity
INTERVAL: dict[str, Any] = {"linewidth": 0.8, "linestyle": "--"}


def draw_histogram(axes: "Axes", values: Values, colour: str, dashes: str) -> None:
    heights, edges = np.histogram(values, BINS, density=True)
    axes.stairs(heights, edges, color=colour, alpha=SHADES[0.95], fill=True, linewidth=0)
    axes.stairs(heights, edges, color=colour, linewidth=1.3, linestyle=dashes)


def state_interval(axes: "Axes", values: Values) -> None:
    """Mark the central 90%, and give it with the median in the title."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    axes.vlines([low, high], 0, 1, transform=axes.get_xaxis_transform(), color="black", **INTERVAL)
    axes.set_title(f"${_interval(low, median, high)}$ (90%)", fontsize=10, **LABEL)


def reach_of(values: Values, bounds: Bounds) -> Bounds:
    """As far as their smoothed density goes: past the last draws, unless the prior ends there."""
    margin = KERNEL_REACH * values.std() * _bandwidth(len(values))
    return max(values.min() - margin, min(bounds[0], values.min())), min(
        values.max() + margin, max(bounds[1], values.max())
    )


def draw_regions(axes: "Axes", x: Values, y: Values, bounds: Sequence[Bounds], colour: str, dashes: str) -> bool:
    """Shade the regions that hold 68 and 95% of the draws, within the priors' `bounds`. False if they are too few."""
    if len(x) < 50 or len(np.unique(x)) < 10 or len(np.unique(y)) < 10:
        return False
    grid = [np.linspace(*reach_of(values, own), GRID) for values, own in zip((x, y), bounds, strict=True)]
    heights, at_draws = _kernel_density(np.array([x, y]), grid)
    outer, inner = np.quantile(at_draws, [1 - share for share in sorted(SHADES, reverse=True)])
    if not outer < inner < heights.max():
        return False
    shades = [(colour, opacity) for opacity in sorted(SHADES.values())]
    axes.contourf(*grid, heights, [outer, inner, heights.max()], colors=shades)
    axes.contour(*grid, heights, [outer, inner], colors=colour, linewidths=1.0, linestyles=[dashes])
    return True


def draw_points(axes: "Axes", x: Values, y: Values, colour: str, *, faint: bool) -> None:
    size, opacity = (1.2, min(0.3, 15 / math.sqrt(len(x)))) if faint else (3.0, 0.6)
    axes.plot(x, y, ".", color=colour, markersize=size, alpha=opacity, markeredgewidth=0.5, rasterized=True, zorder=0)


def _interval(low: float, median: float, high: float) -> str:
    """TeX for a median and its errors, with digits enough to show them whatever the parameter's unit."""
    size = max(abs(low), abs(high))
    power = 0 if size == 0 or 1e-2 <= size < 1e5 else math.floor(math.log10(size))
    centre, below, above = np.array([median, median - low, high - median]) / 10.0**power
    digits = 2 if high == low else min(max(2, 1 - math.floor(math.log10(below + above))), 7)
    text = f"{centre:.{digits}f}_{{-{below:.{digits}f}}}^{{+{above:.{digits}f}}}"
    return rf"{text} \times 10^{{{power}}}" if power else text


def _bandwidth(count: int) -> float:
    """Scott's, in two dimensions and in units of the draws' spread."""
    return count ** (-1 / 6)


def _kernel_density(points: Float[np.ndarray, "2 draws"], grid: Sequence[np.ndarray]) -> tuple[np.ndarray, Values]:
    """Up to a factor: on the grid, with a row for each y, and at the points.

    Near the grid's edges it is divided by the share of the kernel that lies inside, so that a prior's bound does not
    thin it.
    """
    steps = np.array([axis[1] - axis[0] for axis in grid])
    places = (points - np.array([[axis[0]] for axis in grid])) / steps[:, None]
    columns, rows = np.rint(places).astype(int)
    counts = np.zeros((GRID, GRID))
    np.add.at(counts, (rows, columns), 1)

    # Half a cell is added to its width, so that the kernel of a narrow ridge does not fall between the points.
    precision = np.linalg.inv(np.cov(places) * _bandwidth(points.shape[1]) ** 2 + np.eye(2) / 4)
    offsets = np.array(np.meshgrid(*[np.fft.fftfreq(2 * GRID, 1 / (2 * GRID))] * 2))
    kernel = np.fft.rfft2(np.exp(-np.einsum("iab,ij,jab->ab", offsets, precision, offsets) / 2))

    def smoothed(values: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(np.fft.rfft2(values, (2 * GRID, 2 * GRID)) * kernel)[:GRID, :GRID]

    heights = smoothed(counts) / smoothed(np.ones_like(counts))
    return heights, heights[rows, columns]
