"""Maps of the sky, and the background's power on it."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.model.model import Model
from ptadensity.parts.sphere import directions_at
from ptadensity.workflows.run.results.sky import SkyPower
from ptadensity.workflows.shared.figures.labels import process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    COLOUR,
    LABEL,
    add_legend,
    labelled_artists,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CELLS = (120, 60)


def dress_map(axes: "Axes", positions: Float[np.ndarray, "pulsars 3"], colour: str = ACCENT) -> None:
    """The pulsars and the ticks of a Mollweide map, whose x is pi less the right ascension."""
    from matplotlib.patheffects import withStroke

    right_ascensions = np.arctan2(positions[:, 1], positions[:, 0]) % (2 * np.pi)
    axes.plot(np.pi - right_ascensions, np.arcsin(positions[:, 2]), "*", color=colour, markersize=7, label="pulsars")
    hours = [f"{hour} h" for hour in (20, 16, 12, 8, 4)]
    halo = withStroke(linewidth=2, foreground="white")  # they may lie on the posterior
    axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), hours, path_effects=[halo])
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(linewidth=0.3)
    axes.tick_params(labelsize=9)
    axes.set(xlabel="right ascension", ylabel="declination")


def background_map(sky: SkyPower, model: Model) -> "Figure":
    """The posterior mean of the power by the direction of the sources, and the limits on its multipoles.

    Args:
        sky: From `sky_power`.
        model: The same one, for its pulsars.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(orf=pta.anisotropic_orf(lmax=1), frequencies=2)
        >>> model = pta.build_model(pta.simulate(0, pulsars=3, years=3).pulsars, [background], allow_suspect=True)
        >>> sky = pta.sky_power(model, {"gw_clm_0": [0, 0.5], "gw_clm_1": [1, 0.5], "gw_clm_2": [0, 0]})
        >>> pta.plots.background_map(sky, model).axes[0].get_title("left")
        'GW, by the direction of its sources'
    """
    from matplotlib.colors import CenteredNorm

    if not isinstance(sky, SkyPower):
        raise InputError(f"expected what sky_power returns, not {type(sky).__name__}")
    x, y = np.linspace(-np.pi, np.pi, 2 * CELLS[0] + 1), np.linspace(-np.pi / 2, np.pi / 2, 2 * CELLS[1] + 1)
    sources = directions_at(np.sin(y[1::2, None]), np.pi - x[1::2])
    power = np.array([sky.at(row).mean(axis=0) for row in sources])
    figure = new_figure(8, 6.6)
    rows = figure.add_gridspec(2, height_ratios=(2, 1))
    axes = figure.add_subplot(rows[0], projection="mollweide")
    cells = axes.pcolormesh(x[::2], y[::2], power, cmap="RdBu_r", norm=CenteredNorm(1), rasterized=True)
    figure.colorbar(cells, ax=axes, shrink=0.7, label="mean power, relative to isotropic")
    dress_map(axes, model.positions, "black")
    set_title(axes, f"{process_label(sky.process)}, by the direction of its sources")
    add_legend(axes, labelled_artists(axes), loc="lower right", bbox_to_anchor=(1.03, -0.08))

    lower, degrees = figure.add_subplot(rows[1]), 1 + np.arange(len(sky.limits))
    lower.plot(degrees, sky.limits, "v", color=COLOUR, label="95% limit")
    lower.plot(degrees, sky.prior_limits, "_", color=ACCENT, markersize=18, label="that of the prior alone")
    lower.set(xticks=degrees, xlim=(0.5, len(degrees) + 0.5), ylim=(0, 1.25 * max(*sky.limits, *sky.prior_limits)))
    lower.set_xlabel(r"$\ell$", **LABEL)
    lower.set_ylabel(r"$C_\ell\,/\,C_0$", **LABEL)
    add_legend(lower, labelled_artists(lower), loc="lower center", ncols=2)
    return figure
