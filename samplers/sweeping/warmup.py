"""Learn the proposals, in windows. The chains pool their draws, so more chains need fewer transitions.

The chains first roam. They are then confined to each region in turn, which is weighed with the proposals that they
learn there. At last they roam again, from different regions, with proposals that cover all that hold mass.

A block of several coordinates can have a mode with 1% of its mass, which warm-up never visits. A chain that later finds
it sticks there, as its mixture leads nowhere near. So such blocks are also tempered for a while, and the draws from
then give the mixtures their tails.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from samplers.chains.group import ChainGroup
from samplers.chains.record import of_all_chains
from samplers.convergence.shares import NOTABLE
from samplers.maps.regions import LEAST_SHARE, Regions, shares_within
from samplers.runtime.named import agreed
from samplers.runtime.progress import Progress
from samplers.runtime.trees import PyTree, concatenate, merge_first_axes
from samplers.sweeping.chain import LOOKS, Sweeper, Visit
from samplers.sweeping.effort import Phase, effort_for, evaluations_in_sweep
from samplers.sweeping.kernel import EVERYWHERE, Tuning
from samplers.sweeping.mixtures import correlation_times, fit_mixture, with_tails
from samplers.sweeping.proposals import Mixture
from samplers.sweeping.schedule import SlowSchedule, schedule_for
from samplers.sweeping.target import BlockedTarget, BlockState

# The ends of the windows, as fractions of warm-up. Each of the first is about half as long again as the one before,
# since better proposals soon give better points. Between the first and the last, each region gets two windows: a short
# one to get there, and one to learn in.
FIRST_ENDS = (0.015, 0.03, 0.05, 0.075, 0.11, 0.16, 0.24)
REGIONS_END, FIRST_OF_REGION = 0.54, 0.35
LAST_ENDS = (0.72, 1.0)
# Where blocks are tempered, that takes a share of warm-up before its last window, and the other windows shrink. Its own
# windows double, as the mixtures follow the points outwards.
HOT_SHARE, HOT_ENDS = 1 / 3, (0.1, 0.25, 0.5, 1.0)
LEAST_TO_WEIGH = 10  # transitions in each region; fewer give no mixture to weigh it with
# The regions are surveyed with more and more repeats along each of the two axes of draws, until one is left. The
# roughest survey misses ln(mass) by a few units, and that error falls as the inverse of the repeats. So a region is
# dropped once it lies below the least share by MOST_MISS over the repeats.
REPEATS, MOST_MISS = (1, 3, 6), 8.0
INHERITED = 0.2  # the weight of the earlier draws in a region's proposals, whose own are few and may lack its tails
# The least width of a proposal. It starts wide, so that a chain which has not moved yet can, and falls by the end of
# the first windows to below that of any measured parameter.
FIRST_WIDTH, LAST_WIDTH = 0.1, 1e-4
LATENT_ACCEPTANCE = 0.92  # higher than HMC's usual 0.8, as a rejection costs a whole sweep and a step little
BORDER_POINTS = 40  # from which the regions' borders are found; each costs a call on the host
LEAST_VISITED = 0.003  # the share of a region that no chain visits: about one point of a window

# (tuning, slow, repeats) to the logarithm of the region's mass
Weigh = Callable[[Tuning, np.ndarray | None, int], float]


class LearningWindow(NamedTuple):
    start: int
    end: int
    region: int
    phase: Phase

    @property
    def roams(self) -> bool:
        """Whether its visits are of the whole density, as it is."""
        return self.region == EVERYWHERE and self.phase is not Phase.TEMPER


def needs_tempering(target: BlockedTarget) -> bool:
    """Whether a block has over two coordinates. In two, the mixtures' draws from the prior reach every mode."""
    return target.own_size > 2


def windows_of(length: int, regions: int, is_tempered: bool) -> list[LearningWindow]:
    """The windows of a warm-up, of which none is empty. A short warm-up leaves the regions out."""
    hot = _hot_length(length, is_tempered)
    windows = _cold_windows(length - hot, regions)
    if not hot:
        return windows
    *earlier, last = windows
    edges = sorted({last.start + round(fraction * hot) for fraction in (0, *HOT_ENDS)})
    tempering = [LearningWindow(start, end, EVERYWHERE, Phase.TEMPER) for start, end in pairwise(edges)]
    return [*earlier, *tempering, last._replace(start=last.start + hot, end=length)]


def _hot_length(length: int, is_tempered: bool) -> int:
    return int(HOT_SHARE * length) if is_tempered else 0


def _cold_windows(length: int, regions: int) -> list[LearningWindow]:
    ends = [(fraction, EVERYWHERE, Phase.SEARCH) for fraction in FIRST_ENDS]
    share = (REGIONS_END - FIRST_ENDS[-1]) / regions
    if regions > 1 and share * length >= LEAST_TO_WEIGH:
        fractions = [(region + part, region) for region in range(regions) for part in (FIRST_OF_REGION, 1)]
        ends += [(FIRST_ENDS[-1] + share * fraction, region, Phase.SEARCH) for fraction, region in fractions]
    else:
        ends += [(fraction, EVERYWHERE, Phase.SEARCH) for fraction in (0.36, REGIONS_END)]
    ends += [(fraction, EVERYWHERE, Phase.LEARN) for fraction in LAST_ENDS]
    windows: list[LearningWindow] = []
    for fraction, region, phase in ends:
        start = windows[-1].end if windows else 0
        if round(fraction * length) > start:
            windows.append(LearningWindow(start, round(fraction * length), region, phase))
    return windows


class WarmUp:
    """All that it has learned is in `group.learned`, and in the chains' visits, so that it can be resumed.

    Without `weigh` the regions are visited all the same, but their shares are only those of the later visits.
    """

    def __init__(
        self,
        group: ChainGroup[Sweeper],
        target: BlockedTarget,
        regions: Regions | None,
        length: int,
        weigh: Weigh | None,
    ) -> None:
        self._group = group
        self._target = target
        self._regions = regions
        self._weigh = weigh
        self._is_tempered = needs_tempering(target)
        self._windows = windows_of(length, len(regions.names) if regions else 1, self._is_tempered)
        # Where the first windows end.
        self._roamed = round(FIRST_ENDS[-1] * (length - _hot_length(length, self._is_tempered)))

    def run(self, capacity: int, bar: Progress) -> None:
        group = self._group
        for number, window in enumerate(self._windows):
            if number < group.learned["windows"]:
                continue
            tuning = group.learned["tuning"]
            effort = effort_for(self._target, window.phase, tuning, group.learned["shares"], capacity)
            for chain in group.chains:
                chain.use(tuning, effort)
            group.run(Sweeper.tune, window.end, bar)
            group.learned = agreed(group.hosts, group.learned | self._learn(number) | {"windows": number + 1})
            for chain in group.chains:
                chain.forget_guide()
                if number + 1 == len(self._windows):
                    chain.visits = []

    def _learn(self, number: int) -> dict[str, PyTree]:
        """The tuning for the next window, and the regions' shares once they are known."""
        window = self._windows[number]
        following = self._windows[number + 1].region if number + 1 < len(self._windows) else EVERYWHERE
        tuning, shares = self._group.learned["tuning"], self._group.learned["shares"]
        if window.roams:
            tuning = self._with_latents(tuning, window)
            if self._weigh is None and np.count_nonzero(shares) > 1:
                shares = self._visited_shares(window)
        if window.region == EVERYWHERE and following != EVERYWHERE:
            tuning = tuning._replace(borders=self._borders(window), used=np.ones_like(tuning.used))
        if window.region != EVERYWHERE and following == EVERYWHERE:
            shares = self._survey(tuning)
            tuning = tuning._replace(used=shares > 0)
            self._scatter(shares)
        if following == window.region != EVERYWHERE:
            tuning = self._in_region(tuning, following, window.end)
        else:
            tuning = self._fitted(tuning, *self._all_visits(window.end, shares), window.end)
        return {"tuning": tuning._replace(region=np.asarray(following)), "shares": shares}

    def _visits(self, start: int, end: int) -> Visit:
        """The visits of all chains, one chain after another, from transition `start` up to `end`."""
        return merge_first_axes(self._visits_by_chain(start, end))

    def _visits_by_chain(self, start: int, end: int) -> Visit:
        chains = self._group.chains
        return of_all_chains(chains, [chain.visits[LOOKS * start : LOOKS * end] for chain in chains])

    def _confined(self, region: int) -> list[LearningWindow]:
        return [window for window in self._windows if window.region == region]

    def _settled(self, region: int, end: int) -> Visit:
        """The visits to a region before transition `end`, but for those on the way there."""
        first, second = self._confined(region)
        return self._visits((first.start + first.end) // 2, min(second.end, end))

    def _all_visits(self, end: int, shares: Float[np.ndarray, " regions"]) -> tuple[Visit, np.ndarray]:
        """The visits that proposals for the whole density are fitted to, and their weights.

        Each region weighs as the square root of its share, so that the chains often try the lighter ones.
        """
        roaming = [window for window in self._windows if window.roams and window.end <= end]
        burn_in = min(roaming[-1].end, self._roamed) // 2
        parts = [self._visits(max(window.start, burn_in), window.end) for window in roaming if window.end > burn_in]
        if np.count_nonzero(shares) < 2:
            if self._confined(main := int(np.argmax(shares))) and self._confined(len(shares) - 1)[1].end <= end:
                parts.append(self._settled(main, end))
            visits = concatenate(parts)
            return visits, np.ones(len(visits.own))
        # The first windows came before the borders, and so their visits have no region.
        parts = [self._visits(window.start, window.end) for window in roaming if window.start >= self._roamed]
        visits = concatenate([*parts, *(self._settled(region, end) for region in np.flatnonzero(shares).tolist())])
        labels = np.argmax(np.where(shares > 0, visits.log_memberships, -np.inf), axis=1)
        return visits, np.sqrt(shares[labels]) / np.bincount(labels)[labels]

    def _in_region(self, tuning: Tuning, region: int, end: int) -> Tuning:
        inside, before = self._settled(region, end), self._visits(self._roamed // 2, self._roamed)
        counts = len(inside.own), len(before.own)
        weights = np.repeat(np.divide([1 - INHERITED, INHERITED], counts), counts)
        return self._fitted(tuning, concatenate([inside, before]), weights, end)._replace(region=np.asarray(region))

    def _fitted(self, tuning: Tuning, visits: Visit, weights: np.ndarray, end: int) -> Tuning:
        width = FIRST_WIDTH * (LAST_WIDTH / FIRST_WIDTH) ** min(end / max(self._roamed, 1), 1)
        is_shared = self._target.shared_labels >= 0
        slowness = np.sum(correlation_times(visits.shared.swapaxes(0, 1)) * is_shared, axis=1) + 1e-9
        own = fit_mixture(visits.own, weights, self._target.own_labels >= 0, width)
        return tuning._replace(
            own=self._with_hot_parts(own, end) if self._is_tempered else own,
            shared=fit_mixture(visits.shared, weights, is_shared, width),
            group_weights=slowness**2 / np.sum(slowness**2),
            schedule=self._scheduled(visits, weights, width, end),
        )

    def _scheduled(self, visits: Visit, weights: np.ndarray, width: float, end: int) -> SlowSchedule | None:
        """While the chains search, their correlations tell of the way to the bulk, and not of the density.

        Tries that were bought for a slow group hide how slow it is without them. So the draws between the first
        windows and the last are timed by themselves too.
        """
        if self._target.slow is None:
            return None
        has_searched = all(window.end <= end for window in self._windows if window.phase is Phase.SEARCH)
        timed = [visits] if has_searched else []
        earlier = [window for window in self._windows[:-1] if window.roams and window.start >= self._roamed]
        if end == self._windows[-1].end and earlier:
            timed.append(concatenate([self._visits(window.start, window.end) for window in earlier]))
        draws, *stretches = (BlockState(each.own, each.shared, None, each.slow) for each in (visits, *timed))
        return schedule_for(self._target, draws, weights, width, evaluations_in_sweep(self._target), stretches)

    def _with_hot_parts(self, cold: Mixture, end: int) -> Mixture:
        """Join a mixture that is fitted to the tempered draws to the `cold` one.

        It has 80% of the weight while tempering, and 20% afterwards. Before that, a copy of `cold` keeps its place.
        """
        hot = [window for window in self._windows if window.phase is Phase.TEMPER]
        if not hot or end <= hot[0].start:
            return with_tails(cold, cold)
        points = self._visits(hot[0].start, min(hot[-1].end, end)).own
        fitted = fit_mixture(points, np.ones(len(points)), self._target.own_labels >= 0, LAST_WIDTH)
        return with_tails(fitted, cold) if end < hot[-1].end else with_tails(cold, fitted)

    def _with_latents(self, tuning: Tuning, window: LearningWindow) -> Tuning:
        """The error in the energy goes as the square of the step."""
        from scipy.special import erfcinv

        chains = self._group.chains
        count = sum(chain.guide_count for chain in chains)
        if self._target.latents is None or not count:
            return tuning
        guide = jax.tree.map(lambda *sums: sum(sums) / count, *(chain.guide_sum for chain in chains))
        acceptance = np.clip(
            np.nan_to_num(self._visits(window.start, window.end).latent_acceptance).mean(), 1e-6, 0.999
        )
        factor = np.clip(np.sqrt(erfcinv(LATENT_ACCEPTANCE) / erfcinv(acceptance)), 0.4, 1.5)
        return tuning._replace(guide=guide, step_size=np.asarray(min(tuning.step_size * factor, 0.75)))

    def _borders(self, window: LearningWindow) -> PyTree:
        assert self._regions is not None
        visits = self._visits(window.start, window.end)
        points = list(zip(visits.own, visits.shared, strict=True))
        chosen = points[:: math.ceil(len(points) / BORDER_POINTS)]
        coordinates = [
            (own[:, : self._target.own_size], shared.ravel()[self._target.shared_places]) for own, shared in chosen
        ]
        with jax.enable_x64(self._target.x64):
            return jax.tree.map(lambda array: np.asarray(array, float), self._regions.borders(coordinates))

    def _survey(self, tuning: Tuning) -> Float[np.ndarray, " regions"]:
        if self._weigh is None:
            return np.full(len(tuning.used), 1 / len(tuning.used))
        regions = range(len(tuning.used))
        tunings = [self._in_region(tuning, region, self._confined(region)[-1].end) for region in regions]
        shares = np.ones(len(tunings))
        for repeats in REPEATS:
            doubt = 0 if repeats == REPEATS[-1] else MOST_MISS / repeats
            shares = shares_within(self._log_masses(tunings, shares, repeats), doubt - math.log(LEAST_SHARE))
            if np.count_nonzero(shares) < 2:
                break
        return shares

    def _log_masses(
        self, tunings: Sequence[Tuning], shares: Float[np.ndarray, " regions"], repeats: int
    ) -> list[float]:
        """Weigh the regions that have a share, all at the same slow coordinates, lest their scatter decide."""
        assert self._weigh is not None
        centres = [each.schedule.centre for each, share in zip(tunings, shares, strict=True) if each.schedule and share]
        slow = np.mean(centres, axis=0) if centres else None
        return [
            self._weigh(each, slow, repeats) if share else -np.inf for each, share in zip(tunings, shares, strict=True)
        ]

    def _visited_shares(self, window: LearningWindow) -> Float[np.ndarray, " regions"]:
        """The regions' shares of a window's visits. Every region keeps a little, and so a part in the proposals."""
        shares = np.exp(self._visits(window.start, window.end).log_memberships).mean(axis=0) + LEAST_VISITED
        return shares / shares.sum()

    def _scatter(self, shares: Float[np.ndarray, " regions"]) -> None:
        """Put the chains back in different regions, so that R-hat shows it if they cannot cross.

        The members of a superchain all go where its first one was.
        """
        notable = [int(region) for region in np.argsort(-shares, kind="stable") if shares[region] >= NOTABLE]
        notable[1:] = notable[:0:-1]  # the second chain goes to the least of them
        ends = [self._confined(region)[1].end for region in notable]
        visits = [self._visits_by_chain(end - 1, end) for end in ends]
        first = 0
        for chain in self._group.chains:
            leaders = (first + np.arange(chain.width)) % (chain.superchains or self._group.count)
            own = np.array([visits[i % len(visits)].own[i, -1] for i in leaders])
            shared = np.array([visits[i % len(visits)].shared[i, -1] for i in leaders])
            chain.restart(own, shared)
            first += chain.width
