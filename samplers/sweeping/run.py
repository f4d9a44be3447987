"""Blocked sweeps from start to convergence."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Int, PRNGKeyArray

from samplers.chains.batch import SUPERCHAINS, is_vectorized, keys_of, plan_batches
from samplers.chains.extension import DrawLimits, sample_to_goals
from samplers.chains.group import ChainGroup, default_chain_count
from samplers.convergence.goals import ConvergenceGoals
from samplers.maps.regions import Regions, regions_of
from samplers.maps.target import Keep
from samplers.result import Result
from samplers.runtime.checkpoint import Checkpoint, Store
from samplers.runtime.hosts import Hosts
from samplers.runtime.named import under, unflatten
from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.programs import Program, result_shapes, trace_program, with_data_apart
from samplers.runtime.progress import Progress, announce
from samplers.runtime.trees import PyTree, stack
from samplers.sweeping import survey
from samplers.sweeping.batch import SweepBatch, draws, trace_look
from samplers.sweeping.blocks import Blocks
from samplers.sweeping.chain import SweepChain, Sweeper, step
from samplers.sweeping.effort import Phase, effort_for, evaluations_in_sweep, pool_capacity
from samplers.sweeping.kernel import EVERYWHERE, Effort, Tuning
from samplers.sweeping.mixtures import standard_mixture, with_tails
from samplers.sweeping.schedule import schedule_for
from samplers.sweeping.target import BlockedTarget, BlockState, blocked_target
from samplers.sweeping.warmup import FIRST_WIDTH, HOT_SHARE, WarmUp, Weigh, needs_tempering

# Transitions by default. The mixtures need the points of so many in all, and each chain needs time to find the bulk.
POOLED_WARMUP, LEAST_WARMUP, MOST_WARMUP = 600, 150, 300
SLOW_WARMUP = 120  # with slow coordinates, where a transition costs many sweeps, and mixes about as well as a draw
SCATTER = 0.5  # of the starts, which then differ as R-hat needs, but stay within the bulk of a prior


@single_threaded_blas()
def sweeps(
    key: PRNGKeyArray,
    blocks: Blocks,
    *,
    keep: Keep | None = None,
    names: PyTree = None,
    chains: int | None = None,
    chain_method: str | None = None,
    warmup: int | None = None,
    min_draws: int = 0,
    max_draws: int = 20_000,
    max_rhat: PyTree = 1.01,
    min_ess_bulk: PyTree = 400,
    min_ess_tail: PyTree = 0,
    checkpoint: Checkpoint | None = None,
    distributed: bool = False,
    progress: bool = True,
) -> Result:
    """Sample a density that is declared in blocks, until all that is kept meets its targets.

    In a sweep, every block tries draws from a mixture of normals that warm-up has learned for it, and accepts alone by
    Metropolis-Hastings. The shared coordinates then move with each block summed over its tries, and any latents take
    a step of BlackJAX's HMC. It takes no gradient of the blocks' terms, so it suits blocks of a few coordinates, and
    compiles in seconds. Each step is exact whatever warm-up has learned. A draw is three sweeps after the last.
    Any slow coordinates move between the draws, by a schedule that warm-up fixes along with the number of sweeps.

    Args:
        key: A JAX random key. With the same number of chains, it fixes the draws.
        blocks: The density.
        keep: A JAX function from a position to the pytree to store and monitor; by default the position.
        chain_method: As for `nuts`. On a CPU, `vmap` must not turn the blocks' functions into batched LAPACK calls,
            which can deadlock.
        warmup: Transitions in each chain, each of which learns from two points. The chains learn together, so by
            default there are 600 in all, and from 150 to 300 in each; or 120 in each with slow coordinates. Blocks of
            over two coordinates take half as many again, to find minor modes.
        names: As for `nuts`, like all the rest.

    Returns:
        The draws with their diagnostics. Ctrl-C during sampling returns those made so far.

    Example:
        The blocks of `Blocks`' example. The mean's posterior is 1.297 +- 0.368.

        >>> from types import SimpleNamespace
        >>> import jax, numpy as np, samplers
        >>> measured = np.linspace(1.0, 2.0, 8)
        >>> def log_terms(own, shared):
        ...     return -((shared[0] + own[:, 0] - measured) / 0.5) ** 2 / 2
        >>> blocks = SimpleNamespace(own=np.zeros((8, 1), int), shared=np.zeros(1, int), log_terms=log_terms)
        >>> result = samplers.sweeps(jax.random.key(0), blocks, chains=2, progress=False)
        >>> print(f"{result.converged}: {result.draws['shared'].mean():.1f} +- {result.draws['shared'].std():.1f}")
        True: 1.3 +- 0.4
    """
    began = time.perf_counter()
    if (chains is not None and chains < 1) or (warmup is not None and warmup < 0) or max_draws < 1:
        raise ValueError("need chains >= 1, warmup >= 0 and max_draws >= 1")
    hosts = Hosts.of(distributed)
    settings = {"chains": chains, "warmup": warmup, "chain_method": chain_method, "batches": None}
    store = Store(checkpoint, hosts, key, sampler="sweeps", **settings)
    batches = plan_batches(store) if is_vectorized(store) else []
    count = store.settings["chains"] or default_chain_count(hosts)
    announce("compiling", shown=progress)
    target, zeros = blocked_target(blocks, keep)
    length = default_warmup(count, target) if store.settings["warmup"] is None else store.settings["warmup"]
    store.settings |= {"chains": count, "warmup": length}
    regions = regions_of(blocks)
    goals = ConvergenceGoals(max_rhat, min_ess_bulk, min_ess_tail, names)

    with jax.enable_x64():
        goals.check(Partial(BlockedTarget.kept_at, target), zeros)
        group, effort = store.with_any_tuning(lambda: _warmed_up(key, target, zeros, regions, batches, store, progress))
        limits = DrawLimits(length, min_draws, max_draws)
        weighed = regions if survey.can_weigh(target) else None
        result = sample_to_goals(group, goals, limits, group.learned["shares"], weighed, began, progress)
    evaluations = {
        "warmup": sum(chain.evaluations for chain in group.chains),
        "sampling": effort.evaluations * result.statistics["lp"].size,
    }
    problems = (*result.problems, *_failures(result.statistics["failed_terms"]))
    return replace(result, gradient_evaluations=evaluations, problems=problems)


def _failures(failed_terms: Int[np.ndarray, "chains draws"]) -> list[str]:
    if not failed_terms.any():
        return []
    return [
        f"{failed_terms.sum()} of the tries, in {np.count_nonzero(failed_terms)} of {failed_terms.size} draws, gave a "
        "term that is NaN, as a factorization that fails does. They counted as zero posterior, so the draws miss any "
        "mass there. Narrower priors may avoid those points."
    ]


def _warmed_up(
    key: PRNGKeyArray,
    target: BlockedTarget,
    zeros: BlockState,
    regions: Regions | None,
    batches: list[np.ndarray],
    store: Store,
    progress: bool,
) -> tuple[ChainGroup[Sweeper], Effort]:
    """Chains that are ready to sample, and the effort of each draw. They are vectorized if there are `batches`."""
    hosts, count, length = store.hosts, store.settings["chains"], store.settings["warmup"]
    learned, capacity = _before_warmup(target, zeros, regions)
    blank = learned["tuning"]
    if store.has_tuning:
        learned = {name: unflatten(like, store.saved, name) for name, like in learned.items()}

    with ThreadPoolExecutor(2) as compiler:
        makers = _ChainMakers(compiler, hosts, key, target, capacity, zeros, blank)
        make_chains = makers.vectorized(batches) if batches else makers.parallel(count)
        weigh = _weigher(compiler, target, blank, zeros, key) if regions and survey.can_weigh(target) else None
        chains = make_chains(learned["tuning"])
        for i, chain in enumerate(chains if store.lost_tuning else ()):
            chain.go_to_last(under(store.saved, f"chains/{i}"))
        group = ChainGroup(chains, learned, hosts, store)
        with Progress("warming up", count * length, shown=progress) as bar:
            WarmUp(group, target, regions, length, weigh).run(capacity, bar)

    if any(np.isneginf(chain.logdensity).any() for chain in chains):
        raise FloatingPointError("a block's term is not finite at any point that warm-up tried")
    tuning = group.learned["tuning"]
    effort = effort_for(target, Phase.SAMPLE, tuning, group.learned["shares"], capacity)
    for chain in chains:
        chain.use(tuning, effort)
    if batches:
        announce("compiling", shown=progress)
    for chain in chains[hosts.rank :: hosts.size]:
        if isinstance(chain, SweepBatch):
            chain.compile_draws()
    return group, effort


class _ChainMakers(NamedTuple):
    """Each method starts to compile, and returns a function that waits for that and gives the chains a tuning."""

    compiler: Executor
    hosts: Hosts
    key: PRNGKeyArray
    target: BlockedTarget
    capacity: int
    zeros: BlockState
    blank: Tuning

    def parallel(self, count: int) -> Callable[[Tuning], list[Sweeper]]:
        compiler, hosts, key, target, capacity, zeros, blank = self
        devices = [hosts.device_of(i) for i in range(count)]
        function, arguments = Partial(step, target, capacity), (blank, Effort.none(), key, 0, zeros)
        steps = {device: _compiled(compiler, function, arguments, device) for device in dict.fromkeys(devices)}
        return lambda tuning: [
            SweepChain(steps[device](), device, jax.random.fold_in(key, i), _start(target, zeros, key, i), tuning)
            for i, device in enumerate(devices)
        ]

    def vectorized(self, batches: list[np.ndarray]) -> Callable[[Tuning], list[Sweeper]]:
        compiler, hosts, key, target, capacity, zeros, blank = self
        leaders = [_start(target, zeros, key, i) for i in range(SUPERCHAINS)]
        starts = [stack([leaders[i % SUPERCHAINS] for i in numbers]) for numbers in batches]
        kinds = [(hosts.device_of(i), len(numbers)) for i, numbers in enumerate(batches)]
        looks = {
            kind: compiler.submit(trace_look(target, capacity, blank, key, states, kind[0])).result
            for kind, states in dict(zip(kinds, starts, strict=True)).items()
        }
        total = sum(map(len, batches))
        return lambda tuning: [
            SweepBatch(target, looks[kind](), kind[0], key, states, tuning, numbers, total)
            for kind, states, numbers in zip(kinds, starts, batches, strict=True)
        ]


def example_of_draws(blocks: Blocks, chains: int, step_size: float) -> tuple[Callable[..., PyTree], tuple[PyTree, ...]]:
    """The program by which vectorized chains sample, and arguments for it. Lower it with x64 on, to inspect it."""
    target, zeros = blocked_target(blocks, None)
    with jax.enable_x64():
        learned, capacity = _before_warmup(target, zeros, regions_of(blocks))
        tuning = learned["tuning"]._replace(step_size=np.asarray(step_size))
        effort = effort_for(target, Phase.SAMPLE, tuning, learned["shares"], capacity)
        function, data = with_data_apart(Partial(draws, target, effort))
        return function, (data, tuning, keys_of(jax.random.key(0), np.arange(chains)), 0, 0, stack([zeros] * chains))


def _before_warmup(target: BlockedTarget, zeros: BlockState, regions: Regions | None) -> tuple[dict[str, PyTree], int]:
    """What is known then, and the capacity of the pools."""
    summaries, conditioned = result_shapes(Partial(_summaries_and_conditioned, target), zeros)
    capacity = pool_capacity(sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(summaries)))
    return _unlearned(target, zeros, conditioned, regions), capacity


def default_warmup(chains: int, target: BlockedTarget) -> int:
    cold = int(np.clip(POOLED_WARMUP // chains, LEAST_WARMUP, MOST_WARMUP)) if target.slow is None else SLOW_WARMUP
    return round(cold / (1 - HOT_SHARE)) if needs_tempering(target) else cold


def _summaries_and_conditioned(target: BlockedTarget, state: BlockState) -> tuple[PyTree, PyTree]:
    summaries = target._replace(settled=target.settled_at(state.slow)).summaries_at(state.own)
    return summaries, target.conditioned(summaries, state.shared)


def _unlearned(
    target: BlockedTarget, zeros: BlockState, conditioned: PyTree, regions: Regions | None
) -> dict[str, PyTree]:
    """What is known before warm-up: proposals from the standard normal, and one region that covers all."""
    shares = np.eye(len(regions.names) if regions else 1)[0]
    latents = sum(leaf.size for leaf in jax.tree.leaves(zeros.latent))
    own = standard_mixture(target.own_labels >= 0)
    tuning = Tuning(
        own=with_tails(own, own) if needs_tempering(target) else own,
        shared=standard_mixture(target.shared_labels >= 0),
        group_weights=np.ones(len(zeros.shared)),
        guide=jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), conditioned),
        step_size=np.asarray(0.6 * max(latents, 1) ** -0.25),
        borders=jax.tree.map(lambda array: np.asarray(array, float), regions.blank_borders) if regions else None,
        used=shares > 0,
        region=np.asarray(EVERYWHERE),
    )
    if target.slow is not None:
        start, evaluations = stack([zeros]), evaluations_in_sweep(target)
        tuning = tuning._replace(schedule=schedule_for(target, start, np.ones(1), FIRST_WIDTH, evaluations, timed=()))
    return {"tuning": tuning, "shares": shares, "windows": np.asarray(0)}


def _start(target: BlockedTarget, zeros: BlockState, key: PRNGKeyArray, chain: int) -> BlockState:
    random = np.random.default_rng([*jax.random.key_data(key).tolist(), chain])
    own = SCATTER * random.normal(size=zeros.own.shape) * (target.own_labels >= 0)
    start = zeros._replace(
        own=own,
        shared=SCATTER * random.normal(size=zeros.shared.shape) * (target.shared_labels >= 0),
        latent=jax.tree.map(lambda array: random.normal(size=array.shape), zeros.latent),
    )
    return start.as_start()


def _compiled(
    compiler: Executor, function: Partial, arguments: tuple, device: jax.Device | None = None
) -> Callable[[], Program]:
    """Trace now, and compile on another thread. The call waits for the program."""
    return compiler.submit(trace_program(function, arguments, device, light=True)).result


def _weigher(compiler: Executor, target: BlockedTarget, blank: Tuning, zeros: BlockState, key: PRNGKeyArray) -> Weigh:
    draws = np.zeros((survey.OWN_DRAWS, *zeros.own.shape)), np.zeros((survey.SHARED_DRAWS, *zeros.shared.shape))
    program = _compiled(compiler, Partial(survey.weigh, target), (blank, *draws, zeros.slow))
    seed = [*jax.random.key_data(key).tolist(), 2**30]
    return lambda tuning, slow, repeats: survey.log_mass(program(), target, tuning, slow, seed, repeats)
