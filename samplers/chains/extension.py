"""Extend warmed-up chains until they converge, stick or reach the cap, and say how they ended."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from samplers.chains.group import ChainGroup
from samplers.chains.record import MarkovChain, of_all_chains
from samplers.convergence.goals import ConvergenceGoals, Verdict, judge
from samplers.convergence.shares import shares_of
from samplers.maps.regions import Regions
from samplers.result import Result
from samplers.runtime.hosts import Named
from samplers.runtime.progress import Progress
from samplers.runtime.trees import PyTree, concatenate, merge_first_axes, stack

FIRST_CHECK = 200  # draws in each chain before convergence is first checked
FIRST_NESTED_CHECK = 50  # the same for the many chains of batches, which the nested R-hat lets be short
STUCK_AFTER = 100  # transitions without a move, after which a chain ends the run


class DrawLimits(NamedTuple):
    """The lengths of warm-up and of sampling, in transitions of each chain."""

    warmup: int  # that come before the first draw
    least: int
    most: int


def sample_to_goals(
    group: ChainGroup,
    goals: ConvergenceGoals,
    limits: DrawLimits,
    fitted_shares: Float[np.ndarray, " regions"],
    regions: Regions | None,
    began: float,
    progress: bool,
) -> Result:
    """Sample until the goals are met or the chains can go no further, and return the result.

    It lacks its `gradient_evaluations`. `began` is on the clock of `time.perf_counter`.
    """
    warmed = time.perf_counter()
    chains = group.chains
    for chain in chains:  # one that has warmed up again goes on after the draws that it had
        chain.index = max(chain.index, limits.warmup + len(chain.draws))
    verdicts: dict[int, Verdict] = {}

    def verdict_at(length: int) -> Verdict:
        if length not in verdicts:
            draws, statistics = _collect(chains, length)
            shares = shares_of(statistics["region"], fitted_shares, regions)
            verdicts[length] = judge(draws, goals, shares, chains[0].superchains)
        return verdicts[length]

    interrupted = _extend(group, verdict_at, limits, progress)
    length = min(len(chain.draws) for chain in chains)
    draws, statistics = _collect(chains, length)
    verdict = verdict_at(length)
    stuck = _stuck(chains)
    positions, lp_of_positions = concatenate([_stored_positions(chain) for chain in chains])
    return Result(
        draws=draws,
        positions=positions,
        lp_of_positions=lp_of_positions,
        statistics=statistics,
        rhat=verdict.rhat,
        ess_bulk=verdict.ess_bulk,
        ess_tail=verdict.ess_tail,
        converged=verdict.met and not stuck,
        interrupted=interrupted,
        problems=tuple(stuck or _unconverged(verdict, interrupted, limits.most)),
        divergences=int(statistics["diverging"].sum()),
        gradient_evaluations={},
        seconds={"warmup": warmed - began, "sampling": time.perf_counter() - warmed},
        regions=shares_of(statistics["region"], fitted_shares, regions),
        superchains=chains[0].superchains,
    )


def _extend(group: ChainGroup, verdict_at: Callable[[int], Verdict], limits: DrawLimits, progress: bool) -> bool:
    """Lengthen the chains from one check of convergence to the next, and return whether Ctrl-C ended that.

    A resumed run makes the earlier checks again, so that it stops where an unbroken one would. It drops no draw.
    """
    chains = group.chains
    first_check = FIRST_NESTED_CHECK if chains[0].superchains else FIRST_CHECK
    length = min(max(first_check, limits.least), limits.most)
    try:
        with Progress("sampling", group.count * length, shown=progress) as bar:
            while True:
                group.run(MarkovChain.sample, limits.warmup + length, bar, limits.warmup)
                verdict = verdict_at(length)
                held = max(len(chain.draws) for chain in chains)
                stuck = length == held and _stuck(chains)
                # Short chains overstate the shortfall, so look again after at most half as many draws more.
                needed = math.ceil(min(limits.most, length * max(verdict.shortfall, 1.1)))
                is_over = verdict.met or length >= limits.most or stuck
                following = held if is_over else min(needed, length * 3 // 2)
                following = int(group.hosts.from_first({"length": np.array(following)})["length"])
                if following == length:
                    bar.revise(group.count * length, "")
                    return False
                length = following
                bar.revise(group.count * max(needed, length), verdict.worst)
    except KeyboardInterrupt:
        if not all(chain.draws for chain in chains):
            raise
        return True
    finally:
        group.save()


def _collect(chains: Sequence[MarkovChain], length: int) -> tuple[PyTree, Named]:
    """What is kept, and the statistics, as (chains, draws, ...) arrays of the first draws."""
    return of_all_chains(chains, [chain.draws[:length] for chain in chains])


def _stored_positions(chain: MarkovChain) -> tuple[PyTree, Float[np.ndarray, " positions"]]:
    """A chain's stored positions along one first axis, with the log-density that the sampler found at each."""
    logdensities = [statistics["lp"] for _, statistics in chain.draws[:: chain.stride]]
    return merge_first_axes(chain.by_chain((stack(chain.positions), stack(logdensities))))


def _stuck(chains: Sequence[MarkovChain]) -> list[str]:
    """A message for each chain that has stopped moving."""
    return [
        f"chain {i} is stuck: it has not moved in {unmoved} transitions. The density or its gradient is probably "
        "NaN, infinite or discontinuous around its position."
        for i, unmoved in enumerate(np.concatenate([np.ravel(chain.unmoved) for chain in chains]))
        if unmoved >= STUCK_AFTER
    ]


def _unconverged(verdict: Verdict, interrupted: bool, max_draws: int) -> list[str]:
    if verdict.met:
        return []
    reason = "when it was interrupted" if interrupted else f"at the cap of {max_draws} draws a chain"
    return [f"the run had not converged {reason}: {verdict.worst}."]
