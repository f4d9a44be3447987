"""The pulsars as they were known at an earlier time, or over any other stretch of it."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError, InputWarning
from ptadensity._base.units import DAY, YEAR
from ptadensity.pulsars.flags import TOAFlags
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar

LEAST_YEARS = 3.0  # as in NANOGrav's analyses
NOT_BY_TOA = (
    "name",
    "position",
    "noise",
    "distance",
    "source",
    "flags",
    "noise_lines",
    "lone_ecorr",
    "timing_parameters",
)


def slice_toas(
    pulsars: Any,
    *,
    from_mjd: float | None = None,
    until_mjd: float | None = None,
    least_years: float = LEAST_YEARS,
) -> tuple[Pulsar, ...]:
    """The pulsars with their TOAs from one date up to another, as `--from-mjd` and `--until-mjd` cut them.

    The noise values stay those of the whole data set. A model takes its span from the TOAs that are left.

    Args:
        pulsars: As `read` returns them. Products and reductions hold no TOAs, and are refused.
        from_mjd: The first date that is kept, on the clock of the barycentric TOAs. By default there is no limit.
        until_mjd: The first date that is not.
        least_years: A pulsar that loses TOAs is dropped, and named in a warning, if those that are left span less
            than this, or are no more than its timing parameters.

    Example:
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, pulsars=2, years=10).pulsars
        >>> early = pta.slice_toas(pulsars, until_mjd=pulsars[0].toas.min() / 86400 + 5 * 365)
        >>> round(len(early[0].toas) / len(pulsars[0].toas), 1)
        0.5
    """
    first = -math.inf if from_mjd is None else finite_number(from_mjd, "from_mjd")
    end = math.inf if until_mjd is None else finite_number(until_mjd, "until_mjd")
    least = finite_number(least_years, "least_years")
    if first >= end:
        raise InputError(f"from_mjd (--from-mjd) must be before until_mjd (--until-mjd), but {first:g} is not")
    if hasattr(pulsars, "projections"):
        raise InputError("Fourier products and saved reductions hold no TOAs, so they cannot be cut at a date")
    whole, kept, dropped = checked_pulsars(pulsars), [], []
    for pulsar in whole:
        inside = (first * DAY <= pulsar.toas) & (pulsar.toas < end * DAY)
        cut = pulsar if inside.all() else _with_rows(pulsar, inside)
        if cut is pulsar or (len(cut.toas) > cut.design_matrix.shape[1] and np.ptp(cut.toas) >= least * YEAR):
            kept.append(cut)
        else:
            dropped.append(pulsar.name)
    too_short = f"under {least:g} years of TOAs, or too few for the timing model"
    if not kept:
        dates = min(each.toas.min() for each in whole) / DAY, max(each.toas.max() for each in whole) / DAY
        raise InputError(
            f"the cut leaves every pulsar {too_short}; the data run from MJD {dates[0]:.0f} to {dates[1]:.0f}"
        )
    if dropped:
        message = f"the cut leaves these pulsars {too_short}, so they are dropped: {', '.join(dropped)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return tuple(kept)


def _with_rows(pulsar: Pulsar, rows: Bool[np.ndarray, " toas"]) -> Pulsar:
    """Timing parameters that no TOA feels any more, such as the other epochs' DMX, go too."""
    given = {name: values for name, values in vars(pulsar).items() if name not in NOT_BY_TOA and values is not None}
    arrays: dict[str, Any] = {name: np.asarray(values)[rows] for name, values in given.items()}
    arrays["design_matrix"] = arrays["design_matrix"][:, arrays["design_matrix"].any(axis=0)]
    flags = TOAFlags()
    for name, values in pulsar.flags.items():
        flags.add(name, np.asarray(values)[rows])
    lines = tuple(line if line.rows is None else line._replace(rows=line.rows[rows]) for line in pulsar.noise_lines)
    parameters = {name: x for name, x in pulsar.timing_parameters.items() if name != "fitpars"}  # it names the columns
    return replace(pulsar, **arrays, flags=flags, noise_lines=lines, timing_parameters=parameters)
