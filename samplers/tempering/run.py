"""Tempered sequential Monte Carlo, from a variational fit or along a family of the user's."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.convergence.goals import ConvergenceGoals, Verdict, judge
from samplers.convergence.shares import shares_of
from samplers.maps.regions import regions_of
from samplers.maps.target import FlatRecord, Jump, Keep, flatten_target, starting_point, unfitted
from samplers.maps.transport import Transport
from samplers.result import Result
from samplers.runtime.batches import Batched, one_chain, some_positions, some_rows
from samplers.runtime.checkpoint import Checkpoint, Store
from samplers.runtime.hosts import Hosts
from samplers.runtime.named import under
from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.programs import result_shapes
from samplers.runtime.progress import Progress
from samplers.runtime.trees import Index, Point, PyTree, Scalar
from samplers.tempering.coverage import Coverage
from samplers.tempering.ladder import Ladder, temper
from samplers.tempering.moves import build_programs
from samplers.tempering.particles import Population
from samplers.tempering.paths import given_path, path_from_fit
from samplers.variational.fitting import FinishedFit, fit_or_restore

LEAST_PARTICLES = 50
JUMPS = 3  # at least, at beta = 1
LARGE_ERROR = 0.25  # of ln Z: beyond this, a first-order error understates it


@single_threaded_blas()
def smc(
    key: PRNGKeyArray,
    logdensity: Callable[..., Scalar],
    position: PyTree = None,
    *,
    transport: Transport | None = None,
    start: Callable[[PRNGKeyArray], PyTree] | None = None,
    jump: Jump | None = None,
    keep: Keep | None = None,
    names: PyTree = None,
    particles: int = 1000,
    max_moves: int = 10,
    min_ess_bulk: PyTree = 100,
    batch_size: int = 1,
    max_fit_steps: int = 20_000,
    checkpoint: Checkpoint | None = None,
    distributed: bool = False,
    progress: bool = True,
) -> Result:
    """Sample `logdensity` and find its integral, by tempering with Hamiltonian moves that are tuned from the particles.

    Particles are carried through densities p_beta, from a normalized one at beta = 0 to the target at beta = 1. Each
    step weighs them, resamples them and moves them, and the target's integral Z is the product of the mean weights:

        Z = product over steps of the mean over particles of p_next(x) / p_beta(x).

    With `position` or `transport`, the particles start from the fit that `vi` would make. That is fast, but the
    integral lacks any mode that is outside the fits of all the transport's regions. With `start`, they follow a family
    of your own, such as from a prior.

    Functions that hold their data as pytrees, `start` among them, are compiled once for many data sets, as `nuts`
    describes.

    Args:
        key: A JAX random key, which fixes the draws.
        logdensity: A function of one pytree of unconstrained real arrays, best of order 1. With `start`, it is a
            family `(position, beta)`, normalized at beta = 0.
        position: Where the fit of a normal starts. Give one of this, `transport` and `start`.
        transport: A map that is fitted first, and that carries the normal to positions.
        start: A JAX function from a key to an exact draw of a position at beta = 0.
        jump: A Metropolis-Hastings proposal, as for `nuts`. It is used at beta = 1. If it finds mass that a fit lacked,
            the integral is corrected.
        keep: A JAX function from a position to the pytree to store and monitor; by default the position.
        names: Arrays of strings like `keep`'s result, which name its elements in messages.
        particles: Their number. The error of the integral falls as its square root.
        max_moves: The cap on each particle's moves at one temperature, and on those that follow the last.
        min_ess_bulk: The effective sample size that all that is kept must reach: a number, or a pytree of them.
        batch_size: How many particles are vectorized together. Memory grows with it.
        max_fit_steps: The cap on the Adam steps of each stage of the fit.
        checkpoint: Where to save the run after each temperature, and to resume it from.
        distributed: Whether to spread the particles over all devices, and all processes of `jax.distributed`. Each
            process must make the same call, and gets the whole result.
        progress: Whether to show progress on standard error.

    Returns:
        Equally weighted particles, with `log_evidence`, `log_evidence_error` and `betas`. Relatives are neighbours, so
        the effective sample sizes allow for them.

    Example:
        The evidence of one measurement, 2 +- 1, under a standard normal prior. Exactly, it is ln Z = -2.27.

        >>> import jax, samplers
        >>> from jax.scipy.stats import norm
        >>> def tempered(x, beta):
        ...     return norm.logpdf(x) + beta * norm.logpdf(2.0, x)
        >>> result = samplers.smc(jax.random.key(0), tempered, start=jax.random.normal, progress=False)
        >>> abs(result.log_evidence + 2.27) < 3 * result.log_evidence_error < 0.2
        True
    """
    began = time.perf_counter()
    fit_key, key = jax.random.split(key)
    if sum(each is not None for each in (position, transport, start)) != 1:
        raise ValueError("give one of a starting position, a transport and a start")
    if particles < LEAST_PARTICLES or min(max_moves, batch_size, max_fit_steps) < 1:
        raise ValueError(f"need particles >= {LEAST_PARTICLES}, and max_moves, batch_size and max_fit_steps >= 1")
    if start is not None:
        position = jax.tree.map(lambda each: np.zeros(each.shape), result_shapes(start, key))
    like = starting_point(position, transport)
    goals = ConvergenceGoals(max_rhat=np.inf, min_ess_bulk=min_ess_bulk, min_ess_tail=0, names=names)
    goals.check(keep, like)
    hosts = Hosts.of(distributed)
    settings = {
        "particles": particles,
        "max_moves": max_moves,
        "batch_size": batch_size,
        "max_fit_steps": max_fit_steps,
    }
    store = Store(checkpoint, hosts, key, sampler="smc", start="fit" if start is None else "given", **settings)
    if start is None:
        target = flatten_target(logdensity, like, transport, keep, jump)
        finished = fit_or_restore(fit_key, target, transport, like, store, progress)
        path = path_from_fit(target)
        atlas = finished.fit.atlas
    else:
        finished = None
        path = given_path(logdensity, start, like, keep, jump)
        atlas = unfitted(None)
    fit = finished.fit if finished else atlas
    fitted = time.perf_counter()

    with Progress("tempering", 10 * particles, shown=progress) as bar:
        population = Population(build_programs(path, batch_size, hosts), fit, key, particles)
        ladder = Ladder(**{name: list(rows) for name, rows in under(store.saved, "ladder").items()})
        if ladder.weights:
            population.restore(under(store.saved, "population"))
        for _ in temper(population, max_moves, bar, ladder):
            store.save(partial(_snapshot, finished, ladder, population))
        coverage = Coverage(population) if finished and jump is not None else None
        last_moves = max(max_moves, JUMPS)
        several_regions = np.count_nonzero(atlas.shares) > 1  # such a density is likelier to hide mass
        wanted_jumps = last_moves if several_regions else JUMPS
        jumps = 0 if jump is None else wanted_jumps
        record = partial(Batched(Partial(_kept, path.target.record), batch_size, hosts), fit)
        kept, log_factors, verdict, shortfall = _finish(population, record, goals, coverage, jumps, last_moves, bar)
    error = math.hypot(ladder.error, coverage.error_of(shortfall) if coverage else 0)
    missed = finished.problems if finished else []
    states = population.regions, population.state.position
    own = {"lp": population.state.logdensity - log_factors, "region": population.regions}
    return Result(
        draws=one_chain(kept),
        positions=some_positions(Partial(_position, path.target.record), fit, states),
        lp_of_positions=some_rows(own["lp"]),
        statistics=one_chain(own | population.statistics),
        rhat=verdict.rhat,
        ess_bulk=verdict.ess_bulk,
        ess_tail=verdict.ess_tail,
        converged=verdict.met and not missed,
        interrupted=False,
        problems=(*missed, *_problems(None if verdict.met else verdict.worst, error, shortfall, population.undefined)),
        divergences=int(population.statistics["diverging"].sum()),
        gradient_evaluations={"warmup": int(finished.steps) if finished else 0, "sampling": population.gradients},
        seconds={"warmup": fitted - began, "sampling": time.perf_counter() - fitted},
        fitted=atlas.main_map,
        regions=shares_of(population.regions[None], atlas.shares, regions_of(transport)),
        log_evidence=ladder.log_evidence + shortfall,
        log_evidence_error=error,
        betas=tuple(map(float, ladder.betas)),
    )


class _LastParticles(NamedTuple):
    kept: PyTree
    log_factors: Float[np.ndarray, " particles"]  # what the change of variables adds to the user's log-density
    verdict: Verdict
    shortfall: float  # what the tempering's ln Z lacks


def _finish(
    population: Population,
    record: Callable[[PyTree], PyTree],
    goals: ConvergenceGoals,
    coverage: Coverage | None,
    min_jumps: int,
    max_moves: int,
    bar: Progress,
) -> _LastParticles:
    """Move the particles at beta = 1 until they meet the goals, have had their jumps, and show no missing mass."""
    for done in range(max_moves + 1):
        kept, log_factors = record((population.regions, population.state.position))
        verdict = judge(one_chain(kept), goals)
        jumps_left = max(min_jumps - done, 0)
        shortfall = coverage.log_shortfall() if coverage and not jumps_left else 0.0
        if done == max_moves or (verdict.met and not jumps_left and not shortfall):
            break
        moves_left = max(jumps_left, 1) * len(log_factors)
        bar.revise(bar.done + moves_left, "beta = 1" if verdict.met else verdict.worst)
        if min_jumps:
            population.jump()
        population.move(bar.advance)
    bar.revise(bar.done, "")
    return _LastParticles(kept, log_factors, verdict, shortfall)


def _kept(record: FlatRecord, fit: PyTree, particle: tuple[Index, Point]) -> tuple[PyTree, Scalar]:
    kept, _, log_factor = record(fit, *particle)
    return kept, log_factor


def _position(record: FlatRecord, fit: PyTree, particle: tuple[Index, Point]) -> PyTree:
    return record(fit, *particle).position


def _snapshot(finished: FinishedFit | None, ladder: Ladder, population: Population) -> PyTree:
    steps = {name: np.array(rows) for name, rows in vars(ladder).items()}
    return {"fitting": finished, "ladder": steps, "population": population.snapshot()}


def _problems(worst: str | None, error: float, shortfall: float, undefined: int) -> tuple[str, ...]:
    found = [f"the particles are too alike, with {worst}; use more of them."] if worst else []
    if shortfall:
        found.append(
            f"the fit missed part of the posterior, which the jumps then found. ln Z is raised by {shortfall:.2f} for "
            "that, and its error too; tempering from the prior needs no such correction."
        )
    if error > LARGE_ERROR:
        found.append(f"the error of ln Z is {error:.2f}, and at that size it may be much more; use more particles.")
    if undefined:
        found.append(f"the log-density was NaN at {undefined} particles, which were given no weight.")
    return tuple(found)
