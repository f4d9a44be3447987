"""What the optimal statistic looks for in a model: a power law on one common process's frequencies, and a pattern."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.units import NANOSECOND, YEAR
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import evaluate_process
from ptadensity.core.parameters.naming import Arrays, fixed_named
from ptadensity.model.model import Model
from ptadensity.parts.correlations import PATTERNS, Positions
from ptadensity.workflows.optstat.pairs import Moments, Pairs, Patterns, are_distinct

TESTED = tuple(name for name in PATTERNS if name != "curn")
BINARIES_GAMMA = 13 / 3


def tested_process(model: Model) -> Placement:
    common = [p for p in model.placements if p.process.common]
    if not common or len(model.pulsars) < 2:
        raise InputError("the optimal statistic needs a common process, and two pulsars or more")
    tested = next((p for p in common if p.name == "gw"), common[0])
    if tested.process.basis is not None:
        raise InputError(f"the optimal statistic needs a Fourier basis, and {tested.name} has a basis of its own")
    if tested.process.switched_on is not None:
        raise InputError(f"{tested.name} is in some pulsars only; choose those from the data with --pulsars instead")
    return tested


def checked_names(orfs: Sequence[str]) -> tuple[str, ...]:
    if isinstance(orfs, str) or not isinstance(orfs, Sequence) or not orfs:
        raise InputError(f"expected a list of patterns, such as ['hd', 'monopole'], not {orfs!r}")
    refuse_unknown(orfs, TESTED, "pattern of correlations")
    if len(set(orfs)) < len(orfs):
        raise InputError(f"a pattern is named twice in {', '.join(orfs)}")
    return tuple(orfs)


def pattern_of(orf: str, positions: Positions) -> Pairs:
    return PATTERNS[orf](positions)[np.triu_indices(len(positions), 1)]


def check_measurable(orfs: Sequence[str], patterns: Patterns, weights: Pairs) -> None:
    if are_distinct(patterns, weights):
        return
    for orf, pattern in zip(orfs, patterns, strict=True):
        if not pattern**2 @ weights > 0:
            raise InputError(f"no pair of pulsars says anything of {orf} correlations at these values")
    if len(weights) < len(orfs):
        raise InputError(f"{len(orfs)} patterns need as many pairs of pulsars, and there are {len(weights)}")
    raise InputError(f"the pairs cannot tell {', '.join(orfs)} apart, as one is a mixture of the others; leave one out")


def points_of(values: Mapping[str, ArrayLike]) -> list[dict[str, float]]:
    """One dictionary for each draw. A single number serves them all."""
    columns = {name: np.ravel(value).tolist() for name, value in values.items()}
    count = max(map(len, columns.values()), default=1)
    for name, column in columns.items():
        if not column or len(column) not in (1, count):
            raise InputError(f"{name} has {len(column)} values, but needs one, or one for each of {count} draws")
    return [{name: column[i % len(column)] for name, column in columns.items()} for i in range(count)]


def template_index(process: Placement, point: Mapping[str, float], gamma: float | None) -> float:
    """`gamma`, or else the process's own, or else that of circular binaries."""
    own = f"{process.name}_gamma"
    if gamma is None:
        gamma = point[own] if own in point else fixed_named([process]).get(own, BINARIES_GAMMA)
    return finite_number(gamma, "gamma")


def unit_spectrum(process: Placement, gamma: float) -> Float[np.ndarray, " frequencies"]:
    """The template: the variance of each frequency's sine and of its cosine, s^2, in a power law with A = 1."""
    return (process.frequencies[0] * YEAR) ** -gamma * YEAR**3 / (12 * np.pi**2) * process.bin_widths[0]


def own_spectrum(
    process: Placement, eta: Mapping[str, np.ndarray]
) -> tuple[Float[np.ndarray, " frequencies"], Float[np.ndarray, "pulsars 1"]]:
    """The same variance in the process itself at `eta`, s^2, and sqrt(Gamma_aa), which a user's pattern may scale."""
    typed = {key: np.asarray(value, process.dtype) for key, value in eta.items()}
    log_spectrum, diagonal = (np.asarray(x, float) for x in _log_spectrum_and_diagonal(process, typed))
    return np.exp(log_spectrum) * NANOSECOND**2, np.sqrt(diagonal)


@jax.jit
def _log_spectrum_and_diagonal(process: Placement, eta: Arrays) -> tuple[Array, Array | float]:
    prior = evaluate_process(process, eta)
    return prior.log_spectrum, prior.diagonal


def scaled_moments(
    process: Placement,
    moments: tuple[Float[Array, "*sets pulsars common"], Float[Array, "pulsars common common"]],
    gamma: float,
) -> Moments:
    """The process's part of a model's `uncorrelated_moments`, on the host, for a template of this index."""
    u, G = (np.asarray(x, float) for x in jax.device_get(moments))
    if not (np.isfinite(u).all() and np.isfinite(G).all()):
        raise InputError("the noise overflows (are its amplitudes log10s?), or a binary merges or leaves the basis")
    scales, columns = np.repeat(np.sqrt(unit_spectrum(process, gamma)) / NANOSECOND, 2), process.columns
    return Moments(u[..., columns] * scales, G[:, columns, columns] * np.outer(scales, scales))
