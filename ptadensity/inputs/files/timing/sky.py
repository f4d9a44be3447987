"""The direction to a pulsar, from its par file."""

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY, YEAR
from ptadensity.inputs.files.timing.par import ParEntry, ParFile

OBLIQUITY = np.radians(84381.4059 / 3600)  # tempo2's
MILLIARCSECOND = np.radians(1e-3 / 3600)


def direction(par: ParFile, mjds: np.ndarray | None = None) -> np.ndarray:
    """The unit vector on equatorial axes: (3,) at POSEPOCH, or (n, 3) with the proper motion at each MJD."""
    right_ascension = par.get("RAJ")
    declination = par.get("DECJ")
    is_ecliptic = bool(par.get("ELONG") and par.get("ELAT"))
    if is_ecliptic:
        longitude, latitude = np.radians([par.value("ELONG"), par.value("ELAT")])
    elif right_ascension and declination:
        longitude, latitude = np.radians([15 * _sexagesimal(right_ascension), _sexagesimal(declination)])
    else:
        raise InputError(f"{par.path}: it needs RAJ and DECJ, or ELONG and ELAT, to give the pulsar's position")
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    vector = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    if mjds is not None:
        eastward = par.value("PMRA") or par.value("PMELONG")
        northward = par.value("PMDEC") or par.value("PMELAT")
        velocity = MILLIARCSECOND * (eastward * east + northward * np.cross(vector, east))
        years = (mjds - (par.value("POSEPOCH") or par.value("PEPOCH"))) * DAY / YEAR
        vector = vector + years[:, None] * velocity
        vector /= np.linalg.norm(vector, axis=1, keepdims=True)
    if not is_ecliptic:
        return vector
    cos = np.cos(OBLIQUITY)
    sin = np.sin(OBLIQUITY)
    return vector @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])


def _sexagesimal(entry: ParEntry) -> float:
    """Hours or degrees, from text such as -00:30:27.4."""
    parts = [abs(entry.line.number_in(part, entry.key)) for part in entry.words[0].split(":")]
    return sum(part / 60**place for place, part in enumerate(parts)) * (-1 if entry.words[0][0] == "-" else 1)
