"""What the figures share. The style is set on each figure, and never in Matplotlib's settings."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

COLOUR, ACCENT = "#1f5fa8", "#d95f02"
PALETTE = (COLOUR, ACCENT, "#1b9e77", "#b8478f", "#c9a100", "#56b4e9", "#7a4a21", "#777777")
BAND_QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
# For text from `labels`: it is read as Matplotlib's own mathematics, whatever the user's settings say.
LABEL: dict[str, Any] = {"parse_math": True, "usetex": False}

Draws = Mapping[str, Float[np.ndarray, "*draws"]]  # by flat name, as in `Run.draws`
LegendEntry = tuple[Any, str]  # an artist or a container of them, and its label


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of that many inches, which gives the style to each panel as it is added."""
    from matplotlib.figure import Figure

    styled: WeakSet[Axes] = WeakSet()

    def style_new_panels(figure: Figure) -> None:
        for axes in figure.axes:
            if axes not in styled and axes.name == "rectilinear":
                styled.add(axes)
                axes.set_prop_cycle(color=PALETTE)
                axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=9, pad=4)

    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    figure.add_axobserver(style_new_panels)
    return figure


def set_title(axes: "Axes", label: str) -> None:
    axes.set_title(label, loc="left", fontsize=10, **LABEL)


def add_legend(holder: "Axes | Figure", entries: Sequence[LegendEntry], **options: Any) -> "Legend":
    """The labels are set afterwards, because Matplotlib would drop one that starts with an underscore."""
    handles = [handle for handle, _ in entries]
    legend = holder.legend(handles, ["-"] * len(entries), **{"frameon": False, "fontsize": 9, **options})
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **LABEL)
    return legend


def legend_below(figure: "Figure", entries: Sequence[LegendEntry], **options: Any) -> "Legend":
    """Under all the panels, where it hides nothing, in as many columns as fit."""
    column_width = 0.65 + 0.075 * max(len(label) for _, label in entries)  # inches
    most = max(1, int(figure.get_figwidth() / column_width))
    rows = -(-len(entries) // most)
    return add_legend(figure, entries, loc="outside lower center", ncols=-(-len(entries) // rows), **options)


def labelled_artists(*panels: "Axes") -> list[LegendEntry]:
    """What was drawn with a `label`, each label once."""
    found = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    return [(handle, label) for label, handle in found.items()]


def line_sample(colour: str, **options: Any) -> "Artist":
    """For a legend alone, like `patch_sample`."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, **options)


def patch_sample(colour: str, alpha: float) -> "Artist":
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, alpha=alpha, linewidth=0)


def draw_bands(axes: "Axes", x: Float[np.ndarray, " points"], bands: Float[np.ndarray, "5 points"]) -> None:
    """`bands` holds the BAND_QUANTILES at each x."""
    axes.fill_between(x, bands[0], bands[4], color=COLOUR, alpha=0.2, linewidth=0, label="90%")
    axes.fill_between(x, bands[1], bands[3], color=COLOUR, alpha=0.35, linewidth=0, label="68%")
    axes.plot(x, bands[2], color=COLOUR, linewidth=1.2, label="median")
