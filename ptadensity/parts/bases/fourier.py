"""Fourier bases: the columns of the paper's F."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity.parts.bases.sampled_index import REFERENCE_RADIO_FREQUENCY, IndexNodes
from ptadensity.pulsars.selections import Selection

WIND_UNIT = 1e-8  # s: about the delay at 1400 MHz of one electron in a cm^3, far from the Sun


@dataclass(frozen=True)
class FourierBasis:
    """Alternating sines and cosines of 2 pi k t / span for k = 1..count, times (1400 MHz / nu)^chromatic_index.

    With a selection, they are zero at the TOAs that it leaves out.
    """

    span: float  # s
    count: int
    chromatic_index: float = 0.0
    selection: Selection | None = None
    listed: tuple[float, ...] | None = None  # Hz, in place of k / span
    spans_selection: bool = False  # whether the span is that of the selected TOAs
    solar_wind: bool = False  # whether they are multiplied by its delay g, over WIND_UNIT
    nodes: IndexNodes | None = None  # for a sampled index: all the columns come once for each node

    @property
    def width(self) -> int:
        return 2 * self.count * (len(self.nodes.radio_frequencies) if self.nodes else 1)

    @property
    def frequencies(self) -> Float[np.ndarray, " frequencies"]:
        """Hz."""
        return np.array(self.listed) if self.listed else np.arange(1, self.count + 1) / self.span

    @property
    def description(self) -> str:
        where = f"on a span of {self.span:.13g} s"
        if self.listed:
            where = f"from {self.listed[0]:.13g} to {self.listed[-1]:.13g} Hz"
        of_nodes = f" for indices from {self.nodes.low:g} to {self.nodes.high:g}" if self.nodes else ""
        return f"{self.count} frequencies {where}{' of solar wind' * self.solar_wind}{of_nodes}"

    def shares_columns(self, other: object) -> bool:
        """Whether the shorter of the two is the start of the longer."""
        if not isinstance(other, FourierBasis) or self._factors != other._factors:
            return False
        if (self.nodes or self.listed or other.listed) and self.count != other.count:
            return False
        common = min(self.count, other.count)
        return np.allclose(self.frequencies[:common], other.frequencies[:common], rtol=1e-12, atol=0)

    @property
    def _factors(self) -> tuple:
        return self.chromatic_index, self.selection, self.spans_selection, self.solar_wind, self.nodes

    def at(self, toas: Float[np.ndarray, " toas"]) -> Float[np.ndarray, "toas columns"]:
        """The sines and cosines alone, without any factor or the selection."""
        if self.listed:
            return waves(self.frequencies, toas)
        # Powers of the first wave are as accurate as a sine of each phase, and much cheaper.
        first = np.exp(2j * np.pi * np.asarray(toas) / self.span)
        wave = first.copy()
        matrix = np.empty((len(first), 2 * self.count), order="F")
        for k in range(self.count):
            matrix[:, 2 * k] = wave.imag
            matrix[:, 2 * k + 1] = wave.real
            wave *= first
        return matrix


def waves(
    frequencies: Float[np.ndarray, " frequencies"], times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "times 2*frequencies"]:
    """Alternating sines and cosines, at any frequencies."""
    phases = 2 * np.pi * np.outer(times, frequencies)
    return np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(len(phases), -1)


def chromatic_factor(index: float, radio_frequencies: ArrayLike | None) -> np.ndarray:
    """(1400 MHz / nu)^index. An achromatic process needs no radio frequencies."""
    return (REFERENCE_RADIO_FREQUENCY / np.asarray(radio_frequencies, float)) ** index if index else np.ones(())
