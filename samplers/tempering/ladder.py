"""Carry a population from beta = 0 to 1, and sum ln Z on the way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from samplers.hamiltonian import HamiltonianState
from samplers.runtime.progress import Progress
from samplers.runtime.trees import real
from samplers.tempering.particles import Population

LOSS = -math.log(0.6)  # ln(particles / effective sample size) at each step, which thus keeps about 60% of them
LOSS_TOLERANCE = 1.3  # the factor by which a step may miss LOSS, as each trial costs a pass over the particles
SEARCH_STEPS = 40  # the cap on the trials for one temperature; about three are usual
MAX_TEMPERATURES = 5000  # a ladder that needs more is given up


@dataclass
class Ladder:
    """The temperatures so far. Each step has its ratio of Z, normalized weights, and the parents then chosen."""

    betas: list[float] = field(default_factory=lambda: [0.0])
    log_ratios: list[float] = field(default_factory=list)
    weights: list[Float[np.ndarray, " particles"]] = field(default_factory=list)
    parents: list[Int[np.ndarray, " particles"]] = field(default_factory=list)

    @property
    def log_evidence(self) -> float:
        return float(sum(self.log_ratios))

    @property
    def error(self) -> float:
        return lineage_error(self.weights, self.parents)


def temper(population: Population, max_moves: int, bar: Progress, ladder: Ladder) -> Iterator[None]:
    """Extend `ladder` to beta = 1, yielding after each temperature.

    Particles are weighted by the new density over the old, so a transform may depend on beta.
    """
    betas = ladder.betas
    count = len(population.state.position)
    while population.beta < 1:
        if len(betas) > MAX_TEMPERATURES:
            raise FloatingPointError(f"{MAX_TEMPERATURES} temperatures reached only beta = {population.beta:.3g}")
        guess = 1.5 * (betas[-1] - betas[-2]) if betas[-1] else 1.5
        beta, state, log_weights = _next_temperature(population, guess)
        total = np.logaddexp.reduce(log_weights)
        ladder.log_ratios.append(total - math.log(count))
        ladder.weights.append(np.exp(log_weights - total))
        ladder.parents.append(population.resample(beta, state, ladder.weights[-1]))
        left = math.log(beta) / math.log((betas[-1] or beta / 2) / beta)  # temperatures, if their ratio holds
        moves_each = max(bar.done / len(betas), 3 * count)
        bar.revise(bar.done + round((1 + left) * moves_each), f"beta = {beta:.3g}")
        betas.append(beta)
        population.mix(max_moves, bar.advance)
        yield


def _next_temperature(
    population: Population, step: float
) -> tuple[float, HamiltonianState, Float[np.ndarray, " particles"]]:
    """The beta at which the weights lose about `LOSS`, and the particles' states and log-weights there.

    `step` is a first guess of the rise in beta. Each trial costs a pass over the particles. The loss goes as the step
    squared, which finds it in about three.
    """
    low, high = 0.0, math.inf
    for _ in range(SEARCH_STEPS):
        beta = float(real(min(population.beta + step, 1)))
        state, log_weights = population.at(beta)
        step = beta - population.beta
        alive = log_weights[np.isfinite(log_weights)]
        if not len(alive) or not step:
            raise FloatingPointError(f"the log-density is not finite, or not continuous in beta, at beta = {beta:.3g}")
        weights = np.exp(alive - alive.max())
        loss = max(math.log(np.mean(weights**2) / np.mean(weights) ** 2), 1e-12)
        if loss < LOSS_TOLERANCE * LOSS and (beta == 1 or loss > LOSS / LOSS_TOLERANCE):
            break
        if loss > LOSS:
            high = step
        else:
            low = step
        collapsed = loss > math.log(len(alive)) - 1  # onto a few particles, so the loss says little
        step *= 0.1 if collapsed else min(math.sqrt(LOSS / loss), 100)
        step = step if low < step < high else math.sqrt(low * high)
    return beta, state, log_weights


def lineage_error(
    weights: Sequence[Float[np.ndarray, " particles"]], parents: Sequence[Int[np.ndarray, " particles"]]
) -> float:
    """The standard error of ln Z, from each step's normalized weights and the parents that it then chose.

    To first order the error is the sum of all the weights' excess over 1 / N. Moves that mix poorly correlate those
    along a lineage, so they are summed by ancestor within blocks of 1, 2, 4, ... steps, and the largest variance is
    taken. One block gives about the estimator of Chan and Lai (2013), which alone fails when few ancestors are left.
    """
    count = len(weights[0])
    variances = []
    for length in [2**i for i in range(math.ceil(math.log2(len(weights))) + 1)]:
        variance = 0.0
        for start in range(0, len(weights), length):
            ancestors = np.arange(count)
            sums = np.zeros(count)
            for step in range(start, min(start + length, len(weights))):
                sums += np.bincount(ancestors, weights[step] - 1 / count, count)
                ancestors = ancestors[parents[step]]
            variance += float(sums @ sums)
        variances.append(variance)
    return math.sqrt(max(variances))
