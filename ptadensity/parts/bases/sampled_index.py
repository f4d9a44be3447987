"""A chromatic factor whose index is sampled, as a sum of fixed columns.

With x = 1400 MHz / nu, and a few of a pulsar's own radio frequencies as nodes,

    x_i^index = sum_j l_ij x_j^index

for every index in the prior, to TOLERANCE of the largest x^index. The weights l are fixed, so a basis times each of
their columns can be reduced once. The index then only mixes those copies.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

REFERENCE_RADIO_FREQUENCY = 1400.0  # MHz
TOLERANCE = 1e-7
INDICES = 96  # at which the weights are fitted


@dataclass(frozen=True)
class IndexNodes:
    """For the indices from `low` to `high`."""

    low: float
    high: float
    radio_frequencies: tuple[float, ...]  # MHz

    @classmethod
    def of(cls, radio_frequencies: Float[np.ndarray, " toas"], low: float, high: float) -> "IndexNodes":
        """As few as will do, each the one that the earlier ones explain worst."""
        from scipy.linalg import qr

        distinct = np.unique(radio_frequencies)
        upper, order = qr(_powers(distinct, distinct, low, high), mode="r", pivoting=True)
        count = np.count_nonzero(np.abs(np.diagonal(upper)) > TOLERANCE)
        return cls(low, high, tuple(distinct[order[:count]].tolist()))

    @property
    def log_ratios(self) -> Float[np.ndarray, " nodes"]:
        """ln x."""
        return np.log(REFERENCE_RADIO_FREQUENCY / np.array(self.radio_frequencies))

    def weights(self, radio_frequencies: Float[np.ndarray, " toas"]) -> Float[np.ndarray, "toas nodes"]:
        """l."""
        nodes = np.array(self.radio_frequencies)
        of_nodes, of_toas = (_powers(each, nodes, self.low, self.high) for each in (nodes, radio_frequencies))
        return np.linalg.lstsq(of_nodes, of_toas)[0].T


def _powers(radio: np.ndarray, among: np.ndarray, low: float, high: float) -> Float[np.ndarray, "indices radio"]:
    """x^index, over its largest value `among` some radio frequencies."""
    indices = (low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, INDICES))) / 2)[:, None]
    return (np.where(indices > 0, among.min(), among.max()) / radio) ** indices
