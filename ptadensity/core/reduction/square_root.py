"""The square-root pytree that holds all that the likelihood needs from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ptadensity.parts.bases.basis import Basis


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reduction:
    """An array of P pulsars, with white noise fixed and the timing model marginalized, in float64.

    For each pulsar, R'R = F' N~^-1 F and R'y = F' N~^-1 r, so that for coefficients a

        ln L(a) - ln L(0) = (|y|^2 - |y - R a|^2) / 2.

    Attributes:
        roots: Per pulsar, R: upper triangular, (rows, columns) with rows <= columns, 1/s.
        projections: Per pulsar, y: (rows,), dimensionless.
        positions: (P, 3) unit vectors.
        names: The pulsars' names.
        bases: Per pulsar, the bases whose columns, side by side, make F.
        span: The array's span, s.
        pulsar_spans: Each pulsar's own span, s, or None where the source did not give them.
        start: The array's first TOA, s, or None where the source did not give it.
        pulsar_starts: Each pulsar's first TOA, s, or None likewise.
        fits_quadratic: Whether each pulsar's timing model absorbs a quadratic in time, or None likewise.

    >>> import ptadensity as pta
    >>> reduction = pta.reduce(pta.simulate(0, pulsars=2).pulsars)
    >>> reduction.names, reduction.bases[0][0].count
    (('SIM0000', 'SIM0001'), 30)
    """

    roots: tuple[Float[np.ndarray, "rows columns"], ...]
    projections: tuple[Float[np.ndarray, " rows"], ...]
    positions: Float[np.ndarray, "pulsars 3"]
    names: tuple[str, ...] = field(metadata={"static": True})
    bases: tuple[tuple[Basis, ...], ...] = field(metadata={"static": True})
    span: float = field(metadata={"static": True})
    pulsar_spans: tuple[float, ...] | None = field(default=None, metadata={"static": True})
    start: float | None = field(default=None, metadata={"static": True})
    pulsar_starts: tuple[float, ...] | None = field(default=None, metadata={"static": True})
    fits_quadratic: tuple[bool, ...] | None = field(default=None, metadata={"static": True})

    def __repr__(self) -> str:
        return f"Reduction({len(self.names)} pulsars, span {self.span:.6g} s)"


def select_pulsars(reduction: Reduction, indices: Sequence[int]) -> Reduction:
    """The reduction of the pulsars at these indices. The bases, and so the array's span, stay as they were."""
    keys = ("roots", "projections", "names", "bases", "pulsar_spans", "pulsar_starts", "fits_quadratic")
    kept: dict[str, Any] = {
        key: tuple(values[i] for i in indices) for key in keys if (values := getattr(reduction, key)) is not None
    }
    return replace(reduction, positions=np.asarray(reduction.positions)[list(indices)], **kept)


def triangularize(root: np.ndarray, projection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An upper-triangular (R, y) with the same R'R and R'y, and no more rows than columns."""
    upper = np.asarray(np.linalg.qr(np.column_stack([root, projection]), mode="r"))[: root.shape[1]]
    upper *= np.where(np.diagonal(upper) < 0, -1.0, 1.0)[:, None]
    return upper[:, :-1].copy(), upper[:, -1].copy()
