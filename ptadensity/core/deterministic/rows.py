"""Put one pulsar's residuals, and the signals that it sees, in the rows of a model. This is on the host, in float64.

Whitened, and with the timing model taken out, a signal's delays have a part s in the rows of R, and a remainder c that
no process can make. The first shifts y. With the remainder d of the residuals, the second adds d'c - |c|^2 / 2 to ln L.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity.core.deterministic.placement import Source
from ptadensity.core.reduction.directions import Directions
from ptadensity.parts.bases.basis import toa_factors
from ptadensity.parts.bases.tapered import Window
from ptadensity.pulsars.pulsar import Pulsar


class TaperedRows(NamedTuple):
    """The matrices that take a smooth signal's delays at the window's nodes to its shift s and its remainder c."""

    shift: Float[np.ndarray, "rows nodes"]
    remainder: Float[np.ndarray, "extra_rows nodes"]


class ResidualMap(NamedTuple):
    """The linear map from a pulsar's residuals to y and d."""

    directions: Directions  # those of the model's rows
    extra: Float[np.ndarray, "toas extra_rows"] | None  # the directions of a smooth signal's remainder

    def projection(self, residuals: Float[np.ndarray, " toas"]) -> Float[np.ndarray, " rows"]:
        """The residuals' part y in the rows of R."""
        return self.directions.whitened(residuals)[:, 0] @ self.directions.rows

    def remainder(self, residuals: Float[np.ndarray, " toas"]) -> np.ndarray:
        """The residuals' remainder d: in the extra rows if there are any, and otherwise at every TOA."""
        remainder = self.directions.remainder(self.directions.whitened(residuals))[:, 0]
        return remainder if self.extra is None else remainder @ self.extra


def chromatic_indices(sources: Sequence[Source]) -> list[float]:
    """The distinct chromatic indices of the smooth signals. The tapered basis has a set of nodes for each."""
    return sorted({source.signal.chromatic_index for source in sources if source.signal.max_frequency})


def tapered_rows(
    directions: Directions, pulsar: Pulsar, index: int, sources: Sequence[Source], window: Window, tolerance: float
) -> tuple[TaperedRows, ResidualMap]:
    """The matrices for the smooth signals of the pulsar at `index`, and the matching map of its residuals.

    The remainder keeps only the rows that reach `tolerance` of the whole basis.
    """
    from scipy.linalg import qr

    seen = {source.signal.chromatic_index for source in sources if source.members[index]}
    at_toas = window.interpolation(pulsar.toas)
    blocks = [
        at_toas * (toa_factors(pulsar, chromatic, None)[:, None] if chromatic in seen else 0)
        for chromatic in chromatic_indices(sources)
    ]
    white = directions.whitened(np.hstack(blocks))
    shift = directions.rows.T @ white
    vectors, upper = qr(directions.remainder(white), mode="economic", overwrite_a=True, check_finite=False)
    left, singular, right = np.linalg.svd(upper, full_matrices=False)
    kept = singular > tolerance * np.linalg.norm(np.vstack([shift, upper]), 2)
    return TaperedRows(shift, singular[kept, None] * right[kept]), ResidualMap(directions, vectors @ left[:, kept])
