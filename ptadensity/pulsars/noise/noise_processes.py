"""The processes of which a noise dictionary holds parameters. Their values are never used: a model samples its own."""

import re
from typing import NamedTuple

from ptadensity.pulsars.noise.key_spelling import after_name, is_white
from ptadensity.pulsars.noise.noise_keys import dm_keys
from ptadensity.pulsars.pulsar import Pulsar


class NoiseFamily(NamedTuple):
    """A kind of process, with the names that enterprise, PAL2, tempo2 and the data releases give it."""

    label: str
    names: str  # a regular expression for the start of the name


RED = NoiseFamily("red noise", r"(red(_?noise)?|rn|spin_noise|tnred|)$")
DM = NoiseFamily("DM noise", r"(dm|dm_?gp|dm_noise|dmn|tndm)$")
CHROMATIC = NoiseFamily("chromatic noise", r"chrom(_?gp)?$|cn_|scattering|tnchrom$")
DIP = NoiseFamily("an exponential dip", r"expd|dmexp|dip")
SOLAR_WIND = NoiseFamily("solar wind", r"gp_sw|sw(_|$)|n_earth|tnsw")
EPHEMERIS = NoiseFamily("ephemeris errors", r"frame_drift|d_[a-z]+_mass|(jup|sat)_orb_elements")
FAMILIES = (
    RED,
    DM,
    CHROMATIC,
    DIP,
    SOLAR_WIND,
    EPHEMERIS,
    NoiseFamily("band noise", r"band_?noise|tnband"),
    NoiseFamily("group noise", r"group_?noise|tngroup|sys(tem)?_noise"),
)
OTHER = NoiseFamily("other terms", "")
# A parameter's name, which ends a key.
PARAMETER = re.compile(
    r"(^|[_-])(log10_\w+|gamma|spec_ind|amplitude|spectral[_-]index|idx|alpha|t0|phase|epoch|sign_param)$"
    r"|(?<=[a-z]{2})(amp|gam|idx|flow|flog)$|(?<=tnred)c$|(?<=tndm)c$|(?<=tnchrom)c$",
    re.IGNORECASE,
)


def family_of(process: str) -> NoiseFamily:
    """The kind of process that a name such as `dm_gp` stands for, or `OTHER`."""
    return next((family for family in FAMILIES if re.match(family.names, process, re.IGNORECASE)), OTHER)


def is_array_wide(key: str) -> bool:
    """Whether a key that names no pulsar, such as `n_earth`, is of a process that all of them have."""
    return family_of(key) in (SOLAR_WIND, EPHEMERIS)


def noise_processes(pulsar: Pulsar) -> tuple[str, ...]:
    """The names of the processes in the pulsar's noise dictionary: `dm_gp` for `<psr>_dm_gp_log10_A`."""
    found = []
    of_dms = dm_keys(pulsar)
    for key, value in pulsar.noise.items():
        rest = after_name(str(key), pulsar.name)
        if rest is None and is_array_wide(str(key)):
            found.append(str(key))
        elif rest is not None and not is_white(rest) and key not in of_dms and value is not None:
            parameter = PARAMETER.search(rest)
            if parameter:
                found.append(rest[: parameter.start()])
            elif family_of(rest) is not OTHER or not _is_count(value):
                found += [] if rest.endswith("_components") else [rest]
    return tuple(dict.fromkeys(found))


def _is_count(value: object) -> bool:
    """A whole number under a key of no known process is a number of frequencies, which a model file may use."""
    return re.fullmatch(r"\d+(\.0*)?", str(value).strip()) is not None
