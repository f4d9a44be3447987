"""One pulsar's timing data, and the checks that it must pass."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ptadensity._base.errors import InputError
from ptadensity._base.units import YEAR
from ptadensity.pulsars.limits import check_count, check_size

TIMING_PARAMETERS = ("dm", "dmx", "fitpars", "setpars")
MAX_SPAN = 100 * YEAR
MAX_UNCERTAINTY = 0.01  # s, the median in a pulsar


class NoiseLine(NamedTuple):
    """A line of a par or tim file that states noise, such as `TNEF -f 430_ASP 1.1`. No timing package has applied it.

    Attributes:
        place: Its file and line number, for messages.
        words: The line's words. The first, its key, is in capitals.
        rows: (n,) which TOAs its `-flag value` selects, or None if it has no such pair.
    """

    place: str
    words: tuple[str, ...]
    rows: Bool[np.ndarray, " toas"] | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Pulsar:
    """Timing data of one pulsar, with n TOAs in any order.

        residuals = design_matrix @ (offsets of the timing parameters) + processes + signals + white noise

    Nothing is checked until it is used, or is passed to `as_pulsars`.

    Attributes:
        name: The name that prefixes its parameters and noise values.
        toas: (n,) times of arrival, in seconds since MJD 0.
        residuals: (n,) timing residuals, s.
        uncertainties: (n,) TOA uncertainties, s.
        backends: (n,) the label that selects each TOA's white-noise values. It is empty for TOAs with no backend flag.
        design_matrix: (n, m) the linearized timing model, M, in any units.
        position: (3,) unit vector towards the pulsar.
        noise: White-noise values, under keys such as `<name>_<backend>_efac`. Other keys are ignored.
        radio_frequencies: (n,) observing frequencies, MHz. Chromatic terms and radio bands need them.
        distance: The distance and its standard deviation, kpc. Only a binary's pulsar term needs them.
        source: Where the data came from, for messages.
        flags: Each TOA flag's name, without its dash, to its (n,) text, which is empty where a TOA lacks the flag.
        pos_t: (n, 3) unit vector towards the pulsar at each TOA, with its proper motion.
        sunssb: (n, 3) the Sun's position from the solar system's barycentre, light seconds.
        planetssb: (n, 9, 3) the same for Mercury to Pluto, with the Earth at index 2; NaN for a planet that is not
            given. These three are on equatorial axes, and None if the file has none.
        site_toas: (n,) times of arrival at the telescope, in seconds since MJD 0. They are only passed on to files.
        sites: (n,) the telescopes' names, which are likewise only passed on.
        noise_lines: What its par file says about noise.
        model_dm: (n,) the timing model's DM at each TOA, pc cm^-3. Only wideband TOAs need it: those with the flags
            `pp_dm` and `pp_dme`, a measurement of the DM and its uncertainty.
        lone_ecorr: Whether a TOA that is alone in its epoch has ECORR, as in discovery and tempo2. By default it has
            none, as in enterprise.
        timing_parameters: Any of enterprise's `dm`, `dmx`, `fitpars` and `setpars`. They are only passed on to files.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> days = np.arange(0.0, 3000, 30)
        >>> pta.Pulsar(
        ...     name="J0000+0000",
        ...     toas=(55000 + days) * 86400,
        ...     residuals=np.random.default_rng(0).normal(0, 1e-6, 100),
        ...     uncertainties=np.full(100, 1e-6),
        ...     backends=np.full(100, "PUPPI"),
        ...     design_matrix=np.vander(days, 3),
        ...     position=np.array([1.0, 0, 0]),
        ...     noise={"J0000+0000_PUPPI_efac": 1.0},
        ... )
        Pulsar('J0000+0000', 100 TOAs)
    """

    name: str
    toas: Float[np.ndarray, " toas"]
    residuals: Float[np.ndarray, " toas"]
    uncertainties: Float[np.ndarray, " toas"]
    backends: Shaped[np.ndarray, " toas"]
    design_matrix: Float[np.ndarray, "toas timing_parameters"]
    position: Float[np.ndarray, "3"]
    noise: Mapping[str, Any] = field(default_factory=dict)
    radio_frequencies: Float[np.ndarray, " toas"] | None = None
    distance: tuple[float, float] | None = None
    source: str = ""
    flags: Mapping[str, Shaped[np.ndarray, " toas"]] = field(default_factory=dict)
    pos_t: Float[np.ndarray, "toas 3"] | None = None
    sunssb: Float[np.ndarray, "toas 3"] | None = None
    planetssb: Float[np.ndarray, "toas 9 3"] | None = None
    site_toas: Float[np.ndarray, " toas"] | None = None
    sites: Shaped[np.ndarray, " toas"] | None = None
    noise_lines: tuple[NoiseLine, ...] = ()
    model_dm: Float[np.ndarray, " toas"] | None = None
    lone_ecorr: bool = False
    timing_parameters: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Pulsar({self.name!r}, {len(self.toas)} TOAs)"


def describe(pulsar: Pulsar) -> str:
    """The start of a message about `pulsar`."""
    return f"{pulsar.source}: pulsar {pulsar.name}" if pulsar.source else f"pulsar {pulsar.name}"


def check_name(name: object, where: str) -> None:
    """Refuse a name that the chain files (one word a line) or netCDF (no slash) could not hold."""
    if not isinstance(name, str) or not name or not name.isprintable() or any(c in name for c in " /#"):
        raise InputError(f"{where}: the name {name!r} must be one printable word, without '/' or '#'")


def check_position(position: Float[np.ndarray, "3"], where: str) -> None:
    """Refuse all but a unit vector. `where` starts the message."""
    if np.shape(position) != (3,) or not abs(np.linalg.norm(position) - 1) < 1e-4:
        raise InputError(f"{where}: the sky position must be a unit vector, not {np.ravel(position).tolist()}")


def check_rows(bad: Bool[np.ndarray, " toas"], fault: str, pulsar: Pulsar) -> None:
    """Refuse the pulsar if any TOA is marked `bad`."""
    if bad.any():
        raise InputError(
            f"{describe(pulsar)}: {fault} at {bad.sum()} of {len(bad)} TOAs (first at row {bad.argmax()}, from 0)"
        )


def check_pulsar(pulsar: Pulsar) -> None:
    """Refuse arrays of the wrong shapes, numbers that are not finite, and times that cannot be in seconds."""
    check_name(pulsar.name, pulsar.source or "pulsar")
    where = describe(pulsar)
    check_position(pulsar.position, where)
    if np.ndim(pulsar.toas) != 1 or len(pulsar.toas) == 0:
        raise InputError(f"{where}: there are no TOAs")
    count = len(pulsar.toas)
    for label in ("residuals", "uncertainties", "backends"):
        shape = np.shape(getattr(pulsar, label))
        if shape != (count,):
            raise InputError(f"{where}: there are {count} TOAs, but the {label} have shape {shape}")
    if np.ndim(pulsar.design_matrix) != 2 or len(pulsar.design_matrix) != count:
        raise InputError(f"{where}: {count} TOAs, but the design matrix has shape {np.shape(pulsar.design_matrix)}")
    check_size(count, np.shape(pulsar.design_matrix)[1], where)
    check_rows(~np.isfinite(pulsar.toas), "the time of arrival is NaN or infinite", pulsar)
    check_rows(~np.isfinite(pulsar.residuals), "the residual is NaN or infinite", pulsar)
    check_rows(~np.isfinite(pulsar.uncertainties), "the uncertainty is NaN or infinite", pulsar)
    check_rows(np.asarray(pulsar.uncertainties) <= 0, "the uncertainty is zero or negative", pulsar)
    check_rows(~np.isfinite(pulsar.design_matrix).all(axis=1), "the design matrix is NaN or infinite", pulsar)
    if np.max(pulsar.toas) < 1e5:
        raise InputError(f"{where}: the TOAs end at {np.max(pulsar.toas):g}, which looks like an MJD; give seconds")
    strays = np.abs(pulsar.toas - np.median(pulsar.toas)) > MAX_SPAN
    check_rows(strays, "the time of arrival is more than a century from the others", pulsar)
    typical = np.median(pulsar.uncertainties)
    if typical > MAX_UNCERTAINTY:
        raise InputError(f"{where}: the median uncertainty is {typical:g}; give seconds, not microseconds")


def check_array(pulsars: Sequence[Pulsar]) -> None:
    """Check each pulsar, and that there is at least one and no name is used twice."""
    if len(pulsars) == 0:
        raise InputError("there are no pulsars")
    check_count(len(pulsars), "the array")
    for pulsar in pulsars:
        check_pulsar(pulsar)
    name, count = Counter(pulsar.name for pulsar in pulsars).most_common(1)[0]
    if count > 1:
        sources = [pulsar.source for pulsar in pulsars if pulsar.name == name and pulsar.source]
        raise InputError(f"pulsar {name} is present {count} times" + (f": {', '.join(sources)}" if sources else ""))
