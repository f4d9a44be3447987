"""Warm-up in windows. The chains pool what they learn, so they tune faster and then cost the same a draw."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from samplers.chains.group import ChainGroup
from samplers.hamiltonian import diagonal_metric
from samplers.no_u_turn.chain import Chain
from samplers.runtime.progress import Progress
from samplers.runtime.trees import real

WINDOWS = (0.0, 0.12, 0.3, 0.65, 1.0)  # as fractions of warm-up; the last tunes the step size alone
MIN_WINDOW = 10  # transitions: if the first window would have fewer, warm-up is one window
MAX_BOOST = 3.0  # the largest factor on a small array's inverse mass
BOOST_SHARE = 0.02  # of a trajectory's energy error, which such an array may take
MAX_ROUND_UP = 1.25  # the largest factor on the step size, which raises the rejection rate by about half


class MetricRule(NamedTuple):
    """How draws give the diagonal metric."""

    boost: Float[np.ndarray, " size"]
    left_to_jumps: Bool[np.ndarray, " size"]

    @classmethod
    def of(cls, sizes: Sequence[int], jumped: Sequence[bool]) -> "MetricRule":
        """The rule for a position with arrays of these `sizes`. `jumped` marks some, as `Transport` says."""
        left_to_jumps = np.repeat(jumped, sizes)
        return cls(np.where(left_to_jumps, 1, boosts(sizes)), left_to_jumps)

    def fitted(
        self,
        positions: Float[np.ndarray, "draws size"],
        gradients: Float[np.ndarray, "draws size"],
        before: Float[np.ndarray, " size"],
    ) -> Float[np.ndarray, " size"]:
        """The inverse mass of each coordinate, from a window's draws and the metric `before` it."""
        metric = self.boost * diagonal_metric(positions, gradients, before / self.boost)
        curvature = np.maximum(np.mean(gradients.astype(float) ** 2, axis=0), 1e-30)
        return real(np.where(self.left_to_jumps, 1 / curvature, metric))


def window_edges(length: int) -> list[int]:
    """The transitions at which the adaptation windows begin and end. A short warm-up is one window."""
    return [int(edge * length) for edge in WINDOWS] if length * WINDOWS[1] >= MIN_WINDOW else sorted({0, length})


def warm_up(group: ChainGroup[Chain], length: int, rule: MetricRule, bar: Progress) -> None:
    """Tune the chains' step sizes and metrics over `length` transitions."""
    chains = group.chains
    for start, end in pairwise(window_edges(length)):
        group.run(Chain.tune, end, bar)
        if not all(chain.warmup_draws and chain.index == end for chain in chains):
            continue  # a resumed run was past this window
        # A chain that needs far smaller steps is somewhere else, and keeps its own tuning.
        largest = max(chain.step_size for chain in chains)
        alike = [chain for chain in chains if chain.step_size >= largest / 3]
        apart = [[chain] for chain in chains if chain not in alike]
        burn_in = end // 3 if start == 0 else 0
        for pool in (alike, *apart):
            _retune(pool, rule, skip=burn_in, last=end == length)


def _retune(pool: Sequence[Chain], rule: MetricRule, *, skip: int, last: bool) -> None:
    """Give the chains one step size and one metric, from their draws in this window but the first `skip`."""
    draws = [draw for chain in pool for draw in chain.warmup_draws[skip:]]
    positions, gradients, durations = map(np.array, zip(*draws, strict=True))
    step_size = float(np.mean([chain.step_size for chain in pool]))
    metric = pool[0].metric
    if last:
        step_size = round_up_step_size(step_size, durations)
    else:
        metric = rule.fitted(positions, gradients, metric)
    for chain in pool:
        chain.step_size = step_size
        chain.metric = metric
        chain.warmup_draws = []


def boosts(sizes: Sequence[int]) -> Float[np.ndarray, " size"]:
    """Factors on the inverse mass that speed up small arrays, such as hyper-parameters among thousands of latents.

    A coordinate's share of the energy error goes as its factor squared. A small array may take BOOST_SHARE of it.
    """
    return np.repeat(np.clip(np.sqrt(BOOST_SHARE * sum(sizes) / np.maximum(sizes, 1)), 1, MAX_BOOST), sizes)


def round_up_step_size(step_size: float, durations: Float[np.ndarray, " draws"]) -> float:
    """Raise the step size a little where that saves a doubling of every trajectory.

    In a well-scaled posterior of many dimensions all trajectories turn at one time, and the `durations` of
    warm-up lie between once and twice that. If 2^d - 1 steps fall just short of it, NUTS doubles to almost a
    full period, misses the turn and may double again: up to four times the cost, for worse draws.
    """
    turn, median = np.quantile(durations, [0.15, 0.5])
    steps = 2 ** np.floor(np.log2(turn / step_size + 1)) - 1
    if turn < median / 2 or steps < 7 or turn / steps > MAX_ROUND_UP * step_size:
        return step_size
    return float(turn / steps)
