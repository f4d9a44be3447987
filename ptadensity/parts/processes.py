"""Gaussian processes: a spectrum on a Fourier basis, in each pulsar alone or common to all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ptadensity.errors import InputError
from ptadensity.fourier.basis import Basis
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.priors import uniform
from ptadensity.parts.spectra import Spectrum, power_law
from ptadensity.pulsars.pulsar import check_name

NOISE_AMPLITUDE = uniform(-20, -11)
COMMON_AMPLITUDE = uniform(-18, -11)


@dataclass(frozen=True, kw_only=True)
class Process:
    """One term of the paper's prior covariance, phi. Without a correlation, each pulsar has its own parameters."""

    name: str
    spectrum: Spectrum
    frequencies: int
    correlation: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "process")
        if not isinstance(self.spectrum, Spectrum):
            raise InputError(f"{self.name}: expected a spectrum, such as power_law(...), not {self.spectrum!r}")
        if not isinstance(self.frequencies, Integral) or self.frequencies < 1:
            raise InputError(f"{self.name}: frequencies must be a positive integer, not {self.frequencies!r}")

    @property
    def common(self) -> bool:
        return self.correlation is not None


def red_noise(spectrum: Spectrum | None = None, *, frequencies: int = 30, name: str = "red_noise") -> Process:
    """Achromatic noise in each pulsar; by default a power law with log10_A in [-20, -11] and gamma in [0, 7]."""
    return Process(name=name, spectrum=spectrum or power_law(log10_A=NOISE_AMPLITUDE), frequencies=frequencies)


def common_process(
    spectrum: Spectrum | None = None, *, orf: str = "hd", frequencies: int = 14, name: str = "gw"
) -> Process:
    """A process with one spectrum in all pulsars; by default a power law with log10_A in [-18, -11].

    `orf` is its correlation between pulsars: "hd" (Hellings-Downs) or "curn" (none).
    """
    if orf not in PATTERNS:
        raise InputError(f"{name}: unknown orf {orf!r}; choose from {', '.join(PATTERNS)}")
    spectrum = spectrum or power_law(log10_A=COMMON_AMPLITUDE)
    return Process(name=name, spectrum=spectrum, frequencies=frequencies, correlation=PATTERNS[orf])


def check_processes(processes: Sequence[Process] | None) -> tuple[Process, ...]:
    """`processes`, or those of the NANOGrav 15-year analysis for None."""
    if processes is None:
        return (red_noise(), common_process())
    if not isinstance(processes, Sequence) or not processes or not all(isinstance(p, Process) for p in processes):
        raise InputError("processes must be a list of one or more processes, such as [red_noise(), common_process()]")
    names = [process.name for process in processes]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two processes are named '{repeated[0]}'; give each its own name")
    return tuple(processes)


def bases_of(
    process: Process, names: Sequence[str], span: float, pulsar_spans: Sequence[float] | None
) -> dict[str, Basis]:
    """The process's basis in each pulsar that has it."""
    return {name: Basis(span, int(process.frequencies)) for name in names}
