"""A rough fit of a pulsar's sampled white noise, on the host.

The model is reduced under this *reference* noise, and any other value is a correction to that. The correction is exact
for any reference. A good one keeps it small, which saves float32's digits, and tells the samplers where to start.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from ptadensity.core.reduction.directions import basis_columns
from ptadensity.core.white.timing import SplitTiming, white_only
from ptadensity.parts.bases.basis import Basis
from ptadensity.parts.priors.basic import Prior
from ptadensity.pulsars.noise.noise_terms import (
    INSIDE,
    JITTER,
    OUTSIDE,
    PLACES,
    SCALE,
    SHIFT,
    Term,
    covariance_of,
    effect_of,
    raw_variances,
    row_effects,
    row_variances,
)
from ptadensity.pulsars.noise.white_noise import WhiteCovariance, unwhitened, whitened
from ptadensity.pulsars.pulsar import Pulsar

ORDER = (JITTER, SCALE, INSIDE, OUTSIDE, JITTER, SCALE)  # in which the terms are fitted; a DMJUMP stays near zero
RANGES = {SCALE: (0.3, 100.0), INSIDE: (-9.0, -2.0), OUTSIDE: (-9.0, -2.0), JITTER: (-9.0, -2.0), SHIFT: (-1.0, 1.0)}
MARGIN = 0.02  # of a prior's range, by which the fit stays off its bounds
PRECISION = 0.01  # of an EFAC, or of a log10
WEAKEST = 1e-3  # of the bases' unit columns: directions that are shorter than this are not fitted
LEAST_LEFT = 0.3  # of the rows: the bases are not fitted if they would leave fewer degrees of freedom

Bounds = tuple[float, float]


def reference_values(
    pulsar: Pulsar, terms: Sequence[Term], priors: Mapping[str, Prior], timing: SplitTiming, bases: Sequence[Basis]
) -> dict[str, float]:
    """A rough fit of the terms that are in `priors`, by name.

    Each in turn takes the value that best explains the post-fit residuals.
    """
    from scipy.optimize import minimize_scalar

    bounds = {i: _bounds(term, priors[term.name]) for i, term in enumerate(terms) if term.name in priors}
    present = [_first_guess(term, bounds[i]) if i in bounds else term for i, term in enumerate(terms)]
    residuals = _post_fit(pulsar, covariance_of(pulsar, present), timing, bases)
    for place in ORDER:
        for i in [i for i in bounds if PLACES[terms[i].ending] == place]:
            misfit = _misfit(pulsar, present, present[i], residuals)
            best = minimize_scalar(misfit, bounds=bounds[i], method="bounded", options={"xatol": PRECISION})
            present[i] = present[i]._replace(value=float(best.x))
    return {present[i].name: present[i].value for i in bounds}


def _bounds(term: Term, prior: Prior) -> Bounds:
    """What the prior and the usual range have in common, or the prior's end that is nearest to that range."""
    low, high = prior.support
    margin = MARGIN * min(high - low, 10)
    first, last = np.clip(RANGES[PLACES[term.ending]], low + margin, high - margin).tolist()
    return first, last


def _first_guess(term: Term, bounds: Bounds) -> Term:
    neutral = {SCALE: 1.0, SHIFT: 0.0}.get(PLACES[term.ending], -np.inf)
    return term._replace(value=float(np.clip(neutral, *bounds)))


def _post_fit(
    pulsar: Pulsar, noise: WhiteCovariance, timing: SplitTiming, bases: Sequence[Basis]
) -> Float[np.ndarray, " rows"]:
    """What the timing model and the bases leave, s, scaled up for the degrees of freedom that they take."""
    timed, remainder, _ = white_only(pulsar, timing, noise)
    count = len(remainder)
    left = count - timed.shape[1] - timing.bins.max() - 1
    columns = whitened(noise, basis_columns(pulsar, bases))
    columns = timing.less_bins(noise, columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
    columns -= timed @ (timed.T @ columns)
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    seen = squares > WEAKEST**2
    if left - seen.sum() > LEAST_LEFT * count:
        weights = vectors[:, seen] @ (vectors[:, seen].T @ (columns.T @ remainder) / squares[seen])
        remainder = remainder - columns @ weights
        left -= seen.sum()
    return unwhitened(noise, remainder[:, None])[:, 0] * np.sqrt(count / max(left, 1))


def _misfit(
    pulsar: Pulsar, terms: Sequence[Term], term: Term, residuals: Float[np.ndarray, " rows"]
) -> Callable[[float], float]:
    """-2 ln L of the residuals in the term's rows, as a function of its value. It sees one layer of ECORR alone."""
    noise = covariance_of(pulsar, terms)
    rows, place = term.rows, PLACES[term.ending]
    effects = row_effects(pulsar, terms)[:, rows]
    raw = raw_variances(pulsar)[rows]
    own = residuals[rows]
    used, epochs = np.unique(noise.epochs[0, rows] if term.epochs is None else term.epochs, return_inverse=True)
    jitter = np.append(noise.jitter, 0)[used]

    def misfit(value: float) -> float:
        effects[place] = effect_of(term.ending, value)
        shared = effects[JITTER, 0] if place == JITTER else jitter
        weights = 1 / row_variances(effects, raw)
        growth = 1 + shared * np.bincount(epochs, weights)
        of_epochs = np.log(growth) - shared * np.bincount(epochs, weights * own) ** 2 / growth
        return float(np.sum(weights * own**2 - np.log(weights)) + of_epochs.sum())

    return misfit
