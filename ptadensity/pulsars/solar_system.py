"""Where the Earth, the Sun and the planets were at a pulsar's TOAs, and the solar wind along its line of sight."""

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.pulsars.fields import positions_of
from ptadensity.pulsars.pulsar import Pulsar, check_rows, describe

PLANETS = {"earth": 2, "jupiter": 4, "saturn": 5, "uranus": 6, "neptune": 7}  # their rows in `planetssb`
AU = 499.00478383615643  # light seconds
AU_IN_PARSECS = np.pi / 648000
DISPERSION = 4148.808  # s MHz^2 cm^3 / pc

Vectors = Float[np.ndarray, "toas 3"]


def radio_frequencies(pulsar: Pulsar, user: str = "chromatic noise") -> Float[np.ndarray, " toas"]:
    """MHz. `user` is what needs them, for a message."""
    radio = np.asarray(pulsar.radio_frequencies, float)
    if radio.shape != np.shape(pulsar.toas):
        raise InputError(f"{describe(pulsar)}: {user} needs the radio frequency of each TOA (the column 'freqs')")
    check_rows(~(radio > 5) | (radio > 1e6), f"{user} needs a radio frequency in MHz ('freqs'), but has none", pulsar)
    return radio


def planet(pulsar: Pulsar, name: str, user: str) -> Vectors:
    """From the barycentre, in light seconds."""
    planets = _field(pulsar, "planetssb")
    return _checked(
        pulsar, None if planets is None else planets[:, PLANETS[name]], f"'planetssb' ({name.title()})", user
    )


def direction(pulsar: Pulsar, user: str) -> Vectors:
    """The unit vector towards the pulsar."""
    return _checked(pulsar, _field(pulsar, "pos_t"), "'pos_t'", user)


def solar_wind_delays(pulsar: Pulsar) -> Float[np.ndarray, " toas"]:
    """g, s: the delay of a spherical wind that has one electron in a cm^3 at 1 AU."""
    user = "the solar wind"
    sun = _checked(pulsar, _field(pulsar, "sunssb"), "'sunssb'", user)
    earth = planet(pulsar, "earth", user) - sun
    distance = np.linalg.norm(earth, axis=1)
    check_rows(
        np.abs(distance / AU - 1) > 0.1, "'planetssb' and 'sunssb' do not put the Earth 1 AU from the Sun", pulsar
    )
    angle = np.arccos(np.clip(-np.sum(earth * direction(pulsar, user), axis=1) / distance, -1, 1))
    check_rows(angle < 1e-3, "the line of sight passes through the Sun", pulsar)
    column = AU_IN_PARSECS * AU / distance / np.sinc(1 - angle / np.pi)  # (pi - angle) / sin(angle)
    return DISPERSION * column / radio_frequencies(pulsar, user) ** 2


def _field(pulsar: Pulsar, name: str) -> np.ndarray | None:
    """Without the velocities that enterprise's arrays have."""
    return positions_of(getattr(pulsar, name), name, len(pulsar.toas))


def _checked(pulsar: Pulsar, vectors: np.ndarray | None, column: str, user: str) -> Vectors:
    """Old files have zeros for what they lack, and others NaN."""
    if vectors is None or not np.nan_to_num(vectors).any():
        raise InputError(f"{describe(pulsar)}: {user} needs the column {column}, which is missing, blank or misshapen")
    check_rows(~np.isfinite(vectors).all(axis=1), f"{user} needs the column {column}, which is not finite", pulsar)
    return np.asarray(vectors, float)
