"""The panels of a corner plot: one parameter's histogram, and a pair's credible regions."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ptadensity.plots.style import LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Float[np.ndarray, " draws"]

BINS = 30
GRID = 70  # points along each side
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


def draw_regions(axes: "Axes", x: Values, y: Values, colour: str, dashes: str) -> bool:
    """Shade the regions that hold 68 and 95% of the draws. False if they are too few for that."""
    if len(x) < 50 or len(np.unique(x)) < 10 or len(np.unique(y)) < 10:
        return False
    points = np.array([x, y])[:, :: max(1, len(x) // 3000)]
    density = partial(_kernel_density, points)
    grid = np.array(np.meshgrid(*(np.linspace(v.min(), v.max(), GRID) for v in (x, y))))
    heights = density(grid.reshape(2, -1)).reshape(grid.shape[1:])
    outer, inner = np.quantile(density(points), [1 - share for share in sorted(SHADES, reverse=True)])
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


def _kernel_density(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of (2, n) points at (2, m) places, up to a factor, with Scott's bandwidth. `scipy.stats` is slow to import."""
    spreads = points.std(axis=1, keepdims=True)
    root = np.linalg.cholesky(np.corrcoef(points) + 1e-9 * np.eye(2)) * points.shape[1] ** (-1 / 6)
    centres, where = (np.linalg.solve(root, (x - points[:, :1]) / spreads).astype(np.float32) for x in (points, places))
    parts = np.array_split(where, 50, axis=1)  # bounds the memory
    squares = (np.sum((part[:, :, None] - centres[:, None]) ** 2, axis=0) for part in parts)
    return np.concatenate([np.exp(-np.minimum(each, 100) / 2).sum(axis=1) for each in squares])
