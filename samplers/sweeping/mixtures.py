"""Fit each block's mixture of normals to weighted draws, by expectation-maximization on the host."""

import numpy as np
from jaxtyping import Bool, Float

from samplers.runtime.trees import AnyArray
from samplers.sweeping.proposals import WIDENING, Mixture

LEARNED_PARTS = 8  # enough for a plateau, a peak and the bend between them
DRAWS_PER_PART = 12  # for each coordinate; with fewer, a part's covariance is mostly noise
# Two more parts keep the tails heavy: the draws' overall normal, widened, and the standard normal. A chain sticks
# wherever the proposal is far lighter than the density, and these cost only a tenth of the tries.
WIDE_WEIGHT, STANDARD_WEIGHT = 0.06, 0.04
INFLATION = 1.15  # of each learned covariance, since too narrow a proposal costs far more than too wide a one
ITERATIONS = 12  # of expectation-maximization; a proposal need not be the best fit
TAILS_WEIGHT = 0.2  # of a second mixture, which then costs at most a fifth of the tries
THIN = 50  # the ratio of the draws' variance to the parts', from which those count as clusters: seven widths apart

Draws = Float[np.ndarray, "draws blocks size"]
Used = Bool[AnyArray, "blocks size"]


def standard_mixture(used: Used) -> Mixture:
    """The standard normal, in the shape of a fitted mixture."""
    blocks, size = used.shape
    parts = LEARNED_PARTS + 2
    covariances = np.broadcast_to(np.eye(size), (blocks, parts, size, size))
    return _mixture(np.full((blocks, parts), 1 / parts), np.zeros((blocks, parts, size)), covariances, used)


def fit_mixture(
    draws: Draws, weights: Float[np.ndarray, " draws"], used: Used, least_width: float, *, clusters: bool = False
) -> Mixture:
    """No part is narrower than `least_width`, so that a block which has not moved yet still can.

    With `clusters`, parts may be far narrower than all the draws together, as for a sharp phase on several turns.
    """
    blocks, size = used.shape
    weights = weights * weights.sum() / np.sum(weights**2)  # they now sum to the effective number of draws
    points = draws.swapaxes(0, 1)
    centre = weights @ points / weights.sum()
    offsets = points - centre[:, None]
    overall = (offsets.swapaxes(1, 2) * weights) @ offsets / weights.sum() + least_width**2 * np.eye(size)
    root = np.linalg.cholesky(overall)
    white = offsets @ np.linalg.inv(root).swapaxes(1, 2)

    parts = int(np.clip(weights.sum() // (DRAWS_PER_PART * size), 1, LEARNED_PARTS))
    least = least_width**2 * np.linalg.inv(root.swapaxes(1, 2) @ root) if clusters else None
    shares, means, covariances = _maximize(white, weights, parts, correlation_times(white).max(axis=1), least)
    means = centre[:, None] + means @ root.swapaxes(1, 2)
    covariances = INFLATION * root[:, None] @ covariances @ root[:, None].swapaxes(2, 3)

    copies = np.arange(LEARNED_PARTS) % parts  # fewer parts are repeated, so that the shapes never change
    shares = (1 - WIDE_WEIGHT - STANDARD_WEIGHT) * shares[:, copies] / np.bincount(copies)[copies]
    standard = np.broadcast_to(np.eye(size), overall.shape)
    return _mixture(
        np.column_stack([shares, np.tile([WIDE_WEIGHT, STANDARD_WEIGHT], (blocks, 1))]),
        np.concatenate([means[:, copies], centre[:, None], np.zeros((blocks, 1, size))], axis=1),
        np.concatenate([covariances[:, copies], WIDENING**2 * overall[:, None], standard[:, None]], axis=1),
        used,
    )


def with_tails(core: Mixture, tails: Mixture) -> Mixture:
    """The parts of both. Those of `core` hold most of the weight, and come last."""

    def weighted(mixture: Mixture, weight: float) -> Mixture:
        return mixture._replace(weights=weight * mixture.weights, log_heights=np.log(weight) + mixture.log_heights)

    pairs = zip(weighted(tails, TAILS_WEIGHT), weighted(core, 1 - TAILS_WEIGHT), strict=True)
    return Mixture(*(np.concatenate(pair, axis=1) for pair in pairs))


def correlation_times(points: Float[np.ndarray, "blocks draws size"]) -> Float[np.ndarray, "blocks size"]:
    """About how many successive draws are worth an independent one, from the size of their steps."""
    steps = np.mean(np.diff(points, axis=1) ** 2, axis=1) if points.shape[1] > 1 else 0
    return np.clip(4 * points.var(axis=1) / (steps + 1e-300) - 1, 1, points.shape[1])


def _maximize(
    points: Float[np.ndarray, "blocks draws size"],
    weights: Float[np.ndarray, " draws"],
    parts: int,
    times: Float[np.ndarray, " blocks"],
    least: Float[np.ndarray, "blocks size size"] | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parts' shares, means and covariances, for points whose overall covariance is the identity.

    Each part is shrunk towards that by one independent draw, which is worth `times` of the points. Given the `least`
    covariance of clusters, it is shrunk towards a narrower one in the directions where all the parts are thin.
    A part's log-density is linear in the features (1, x, x x'), so each half of an iteration is one matrix product.
    """
    blocks, count, size = points.shape
    pairs = (points[..., None] * points[:, :, None]).reshape(blocks, count, -1)
    features = np.concatenate([np.ones((blocks, count, 1)), points, pairs], axis=2)
    shares = np.full((blocks, parts), 1 / parts)
    means = _spread_out(points, weights, parts)
    covariances = np.broadcast_to(np.eye(size) / parts, (blocks, parts, size, size))
    towards = np.eye(size)
    for _ in range(ITERATIONS if parts > 1 else 1):
        precisions = np.linalg.inv(covariances)
        slopes = np.sum(precisions * means[:, :, None], axis=3)
        constants = np.log(shares) - (np.linalg.slogdet(covariances)[1] + np.sum(slopes * means, axis=2)) / 2
        factors = np.concatenate([constants[..., None], slopes, -precisions.reshape(blocks, parts, -1) / 2], axis=2)
        scores = (factors @ features.swapaxes(1, 2)).astype(np.float32)
        memberships = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        sums = (memberships * (weights / memberships.sum(axis=1))[:, None]) @ features
        masses = sums[..., 0]
        means = sums[..., 1 : size + 1] / masses[..., None]
        scatter = sums[..., size + 1 :].reshape(covariances.shape)
        scatter = scatter - masses[..., None, None] * means[..., None] * means[:, :, None]
        if least is not None:
            values, vectors = np.linalg.eigh(THIN * scatter.sum(axis=1) / weights.sum() + least)
            towards = ((vectors * values.clip(1e-12, 1)[:, None]) @ vectors.swapaxes(1, 2))[:, None]
        draws = times[:, None, None, None]
        covariances = (scatter + draws * towards / 2) / (masses[..., None, None] + draws)
        shares = (masses + 1) / (masses + 1).sum(axis=1, keepdims=True)
    return shares, means, covariances + 1e-3 * towards


def _spread_out(
    points: Float[np.ndarray, "blocks draws size"], weights: Float[np.ndarray, " draws"], count: int
) -> Float[np.ndarray, "blocks count size"]:
    """Some of the points, each likelier the further it is from the earlier ones (k-means++)."""
    random = np.random.default_rng(0)
    distances = np.full(points.shape[:2], 10.0)
    chosen = []
    for _ in range(count):
        totals = np.cumsum(weights * (distances + 1e-12), axis=1)
        picks = np.sum(totals < random.uniform(size=(len(points), 1)) * totals[:, -1:], axis=1)
        chosen.append(points[np.arange(len(points)), picks])
        distances = np.minimum(distances, np.sum((points - chosen[-1][:, None]) ** 2, axis=2))
    return np.stack(chosen, axis=1)


def draw_from(mixture: Mixture, used: Used, random: np.random.Generator, count: int) -> Draws:
    totals = np.cumsum(mixture.weights, axis=1)[:, :-1]
    parts = np.sum(totals < random.uniform(size=(count, len(used), 1)), axis=2)
    rows = np.arange(len(used))
    normals = random.normal(size=(count, *used.shape, 1))
    return np.asarray((mixture.means[rows, parts] + (mixture.roots[rows, parts] @ normals)[..., 0]) * used)


def log_ratios_of(mixture: Mixture, draws: Draws) -> Float[np.ndarray, "draws blocks"]:
    """`Mixture.log_ratio` of many draws, in float64 whatever JAX's mode."""
    white = np.einsum("bkij,nbkj->nbki", mixture.inverse_roots, draws[:, :, None] - mixture.means)
    log_mixture = np.logaddexp.reduce(mixture.log_heights - np.sum(white**2, axis=3) / 2, axis=2)
    return -np.sum(draws**2, axis=2) / 2 - log_mixture


def _mixture(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, used: Used) -> Mixture:
    both = (used[:, :, None] & used[:, None])[:, None]
    roots = np.linalg.cholesky(np.where(both, covariances, np.eye(used.shape[1])))
    log_heights = np.log(weights) - np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=2)
    return Mixture(weights, means * used[:, None], roots, np.linalg.inv(roots), log_heights)
