"""BayesEphem: errors in the solar-system ephemeris, which move the barycentre by dr and so delay a TOA by -dr . p.

The delay is linear in every parameter, to 1e-12 s. The tables of the planets' orbits are enterprise's.
"""

import math
import os
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning
from ptadensity._base.units import DAY
from ptadensity.parts.priors.basic import normal, uniform
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.waveforms.signals import Signal, SignalSetting, linear_delay
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.solar_system import direction, planet

OBLIQUITY = math.radians(23.43704)
ECLIPTIC_POLE = np.array([0, -math.sin(OBLIQUITY), math.cos(OBLIQUITY)])
ALIGNED_MJD = 55197  # when the frame has not drifted
MASSES = {"jupiter": 9.547918983127075e-4, "saturn": 2.8588567008942334e-4}  # of the Sun's
MASS_ERRORS = {"jupiter": 1.5497669e-11, "saturn": 8.17306184e-12, "uranus": 5.71923361e-11, "neptune": 7.96103855e-11}
ELEMENTS = 6
DRIFT, JUPITER = uniform(-1e-9, 1e-9), uniform(-0.05, 0.05)
MODELS = ("setIII", "setIII_1980")
USER = "an error of the ephemeris"


class Orbits(NamedTuple):
    """How each orbital element moves its planet, in light seconds."""

    folder: str | None  # as the user gave it
    model: str
    dates: Float[np.ndarray, " dates"]  # MJD
    shifts: dict[str, Float[np.ndarray, "elements dates 3"]]  # by planet


def ephemeris_errors(
    tables: str | os.PathLike[str] | None = None,
    *,
    model: str = "setIII",
    frame_drift_rate: SignalSetting = DRIFT,
    d_jupiter_mass: SignalSetting | None = None,
    d_saturn_mass: SignalSetting | None = None,
    d_uranus_mass: SignalSetting | None = None,
    d_neptune_mass: SignalSetting | None = None,
    jup_orb_elements: SignalSetting | None = JUPITER,
    sat_orb_elements: SignalSetting | None = None,
    name: str = "ephemeris",
) -> Signal:
    """BayesEphem (Vallisneri et al. 2020), which all pulsars share. It needs the columns `planetssb` and `pos_t`.

    Each parameter takes a prior or a number, and has its name in enterprise. The delay is found at every TOA.

    Args:
        tables: A folder with enterprise's `jupiter-<model>-mjd.npy` and `<planet>-<model>-xyz-svd.npy`; by default
            that of an installed enterprise. Outside their dates the orbits' errors stay constant, with a warning.
        model: "setIII", from MJD 51544 to 59214, or "setIII_1980", from 44239.
        frame_drift_rate: About the ecliptic's pole, radians a year; by default within 1e-9.
        d_jupiter_mass: In solar masses, like the next three; by default normal, with enterprise's widths.
        jup_orb_elements: For each of six, `jup_orb_elements_<i>`; by default within 0.05. None leaves them out.
        sat_orb_elements: Likewise for Saturn, which by default is left out. enterprise has them within 0.5.
        name: The signal's, which its parameters do not bear.

    >>> import ptadensity as pta
    >>> list(pta.ephemeris_errors(jup_orb_elements=None).parameters)[:2]
    ['frame_drift_rate', 'd_jupiter_mass']
    """
    refuse_unknown([model], MODELS, f"model of {name},")
    parameters = {"frame_drift_rate": frame_drift_rate}
    masses = d_jupiter_mass, d_saturn_mass, d_uranus_mass, d_neptune_mass
    for (body, error), setting in zip(MASS_ERRORS.items(), masses, strict=True):
        parameters[f"d_{body}_mass"] = normal(0, error) if setting is None else setting
    elements = {"jupiter": jup_orb_elements, "saturn": sat_orb_elements}
    moving = {body: setting for body, setting in elements.items() if setting is not None and setting is not False}
    orbits = _read_orbits(tables, model, list(moving))
    arguments = {"tables": orbits.folder, "model": model, **parameters}
    arguments |= {f"{body[:3]}_orb_elements": moving.get(body, False) for body in elements}
    for body, setting in moving.items():
        parameters |= {f"{body[:3]}_orb_elements_{i}": setting for i in range(ELEMENTS)}
    return Signal(
        name=name,
        delay=partial(linear_delay, tuple(parameters)),
        parameters=parameters,
        columns=partial(ephemeris_columns, orbits),
        prefixed=False,
        recipe=Recipe(ephemeris_errors, arguments),
    )


def ephemeris_columns(orbits: Orbits, pulsar: Pulsar) -> Float[np.ndarray, "toas parameters"]:
    """The delay, s, for one unit of each parameter."""
    mjd = pulsar.toas / DAY
    shifts = [np.cross(ECLIPTIC_POLE, planet(pulsar, "earth", USER)) * (mjd[:, None] - ALIGNED_MJD) / 365.25]
    shifts += [planet(pulsar, body, USER) for body in MASS_ERRORS]
    for body, table in orbits.shifts.items():
        shifts += [MASSES[body] * np.column_stack([np.interp(mjd, orbits.dates, x) for x in each.T]) for each in table]
    if orbits.shifts and (mjd.min() < orbits.dates[0] or mjd.max() > orbits.dates[-1]):
        message = (
            f"some TOAs lie outside the ephemeris tables, from MJD {orbits.dates[0]:.0f} to {orbits.dates[-1]:.0f}; "
            "there the errors of the orbits are held constant, as in enterprise"
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    return -np.einsum("kij,ij->ik", shifts, direction(pulsar, USER))


def _read_orbits(tables: str | os.PathLike[str] | None, model: str, bodies: list[str]) -> Orbits:
    if tables is not None and not isinstance(tables, str | os.PathLike):
        raise InputError(f"tables must be the path of a folder, not {tables!r}")
    given = None if tables is None else str(Path(tables).absolute())
    if not bodies:
        return Orbits(given, model, np.zeros(0), {})
    folder = Path(given) if given else _installed_tables()
    dates = _table(folder / f"jupiter-{model}-mjd.npy")
    shifts = {body: _table(folder / f"{body}-{model}-xyz-svd.npy") for body in bodies}
    if dates.ndim != 1 or len(dates) < 2 or (np.diff(dates) <= 0).any():
        raise InputError(f"{folder}: jupiter-{model}-mjd.npy does not hold rising dates")
    for body, table in shifts.items():
        if table.shape != (ELEMENTS, len(dates), 3):
            raise InputError(f"{folder}: the table of {body} has shape {table.shape}, not {(ELEMENTS, len(dates), 3)}")
    return Orbits(given, model, dates, shifts)


def _installed_tables() -> Path:
    """enterprise is found without being imported."""
    found = find_spec("enterprise")
    if found is None or found.origin is None:
        raise InputError(
            "BayesEphem needs enterprise's tables: install enterprise, or name a copy of its datafiles/ephemeris with "
            "--ephemeris-tables or tables="
        )
    return Path(found.origin).parent / "datafiles" / "ephemeris"


def _table(path: Path) -> np.ndarray:
    try:
        table = np.asarray(np.load(path, allow_pickle=False), float)
    except (OSError, ValueError, EOFError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is no array of numbers"
        raise InputError(f"{path}: cannot read this ephemeris table: {cause}") from None
    if not np.isfinite(table).all():
        raise InputError(f"{path}: this ephemeris table holds NaN or infinite values")
    return table
