"""BlackJAX NUTS from start to convergence."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PRNGKeyArray

from samplers.chains.batch import is_vectorized, plan_batches
from samplers.chains.extension import DrawLimits, sample_to_goals
from samplers.chains.group import ChainGroup, default_chain_count
from samplers.convergence.goals import ConvergenceGoals
from samplers.convergence.shares import NOTABLE
from samplers.maps.migration import saved_arrays
from samplers.maps.optimizer import Schedule
from samplers.maps.regions import Atlas, regions_of
from samplers.maps.survey import fit_atlas
from samplers.maps.target import Jump, Keep, LogDensity, Target, flatten_target, starting_point, unfitted
from samplers.maps.transport import Transport
from samplers.no_u_turn.batch import BatchPrograms, HamiltonianBatch, compile_batch, start_walkers, warm_up_batches
from samplers.no_u_turn.chain import Chain, start_chains
from samplers.no_u_turn.kernel import compile_kernel
from samplers.no_u_turn.problems import cautions
from samplers.no_u_turn.restart import go_to_last
from samplers.no_u_turn.warmup import MetricRule, warm_up
from samplers.result import Result
from samplers.runtime.checkpoint import Checkpoint, Store
from samplers.runtime.hosts import Hosts
from samplers.runtime.named import agreed, unflatten
from samplers.runtime.parallel import in_background, single_threaded_blas
from samplers.runtime.progress import Progress, announce
from samplers.runtime.trees import PyTree, real

DILUTION = 10  # times as many draws as a chain made with one map, when that may have kept it from a region


@single_threaded_blas()
def nuts(
    key: PRNGKeyArray,
    logdensity: LogDensity,
    position: PyTree = None,
    *,
    transport: Transport | None = None,
    jump: Jump | None = None,
    keep: Keep | None = None,
    names: PyTree = None,
    chains: int | None = None,
    chain_method: str | None = None,
    warmup: int = 300,
    max_draws: int = 20_000,
    max_rhat: PyTree = 1.01,
    min_ess_bulk: PyTree = 400,
    min_ess_tail: PyTree = 0,
    target_acceptance: float = 0.75,
    fit_steps: int = 4000,
    min_draws: int = 0,
    checkpoint: Checkpoint | None = None,
    distributed: bool = False,
    progress: bool = True,
) -> Result:
    """Sample `logdensity` until R-hat and the effective sample sizes of all that is kept meet their targets.

    This is BlackJAX's No-U-Turn sampler (Hoffman and Gelman 2014), with several chains that tune together.

    Many data sets can share one compilation. `logdensity`, `jump`, `keep` and the transport's functions may be callable
    pytrees, such as `jax.tree_util.Partial(function, data)`. Their arrays are then arguments of the compiled programs,
    so that a later call with the same `function`, and other arrays of the same shapes and dtypes, compiles nothing.
    It is traced again, in case a variable that it reads has changed, unless it is under `jax.jit`. Python numbers and
    strings among the leaves are constants, so another value compiles anew. The last 32 programs are remembered,
    without their data. Every program that involves a plain function or a closure is compiled afresh in each call.

    Args:
        key: A JAX random key. With the same number of chains, it fixes the draws.
        logdensity: A function of one pytree of unconstrained real arrays, best of order 1.
        position: The chains start scattered around it. Give either this or `transport`.
        transport: A map to learn and sample through. The chains start at draws from the fitted map. If it has
            `regions`, they switch between those, and must give each its share of the draws to converge.
        jump: A Metropolis-Hastings proposal to try before each NUTS transition, for modes that gradients do not
            connect: `(key, position)` to a position and ln q(back) - ln q(forth), or +inf for a Gibbs move.
        keep: A JAX function from a position to the pytree to store and monitor; by default the position.
        names: Arrays of strings like `keep`'s result, which name its elements in messages.
        chains: By default one per core, from 2 to 8 in each process; or as many as the checkpoint has. Vectorized
            chains are by default 256 on an accelerator, and 32 on a CPU.
        chain_method: "parallel" gives each chain a thread, which suits a CPU. "vectorized" puts many in one program,
            which suits an accelerator. Those take HMC with one trajectory length in place of NUTS, and R-hat is then
            nested. By default it is the checkpoint's, or else "parallel".
        warmup: Transitions in each chain that tune the step size and the diagonal metric.
        max_draws: The cap on each chain's draws. A run that reaches it is returned as not converged.
        max_rhat: Like `min_ess_bulk` and `min_ess_tail`, a number, or a pytree of them like `keep`'s result.
        target_acceptance: Higher values take smaller steps and diverge less.
        fit_steps: Adam steps of each map's fit. With fewer than 600, one map covers all regions.
        min_draws: Each chain makes at least so many, if `max_draws` allows.
        checkpoint: Where to save the run, and to resume it from. The targets and the limits on the draws may change
            between sittings, which extends a finished run.
        distributed: Whether to spread the chains over all devices, and all processes of `jax.distributed`. Each
            process must make the same call, and gets the whole result.
        progress: Whether to show progress on standard error.

    Returns:
        The draws with their diagnostics. Ctrl-C during sampling returns those made so far.

    Example:
        The mean of two data sets with unit noise. The second run compiles nothing.

        >>> import jax, numpy as np, samplers
        >>> def logdensity(data, mean):
        ...     return -((data - mean) ** 2).sum() / 2
        >>> for data in (np.full(100, 3.0), np.full(100, -2.0)):
        ...     density = jax.tree_util.Partial(logdensity, data)
        ...     result = samplers.nuts(jax.random.key(0), density, 0.0, chains=2, progress=False)
        ...     print(f"{result.converged}: {result.draws.mean():.1f} +- {result.draws.std():.1f}")
        True: 3.0 +- 0.1
        True: -2.0 +- 0.1
    """
    began = time.perf_counter()
    hosts = Hosts.of(distributed)
    like = starting_point(position, transport)
    if (
        (chains is not None and chains < 1)
        or min(warmup, max_draws - 1, fit_steps) < 0
        or not 0 < target_acceptance < 1
    ):
        raise ValueError("need chains >= 1, warmup >= 0, max_draws >= 1, fit_steps >= 0 and 0 < target_acceptance < 1")
    centre = real(ravel_pytree(like)[0])
    goals = ConvergenceGoals(max_rhat, min_ess_bulk, min_ess_tail, names)
    goals.check(keep, like)
    settings = {"chains": chains, "warmup": warmup, "target_acceptance": target_acceptance, "fit_steps": fit_steps}
    store = Store(checkpoint, hosts, key, sampler="nuts", chain_method=chain_method, batches=None, **settings)
    batches = plan_batches(store) if is_vectorized(store) else []
    count = store.settings["chains"] or default_chain_count(hosts)
    store.settings["chains"] = count
    fit_key, start_key, chain_key = jax.random.split(key, 3)

    target = flatten_target(logdensity, like, transport, keep, jump)
    blank = unfitted(transport)
    jumped = jax.tree.leaves(jax.tree.broadcast(getattr(transport, "jumped", False), like))
    rule = MetricRule.of([leaf.size for leaf in jax.tree.leaves(like)], jumped)
    makers = _HamiltonianMakers(hosts, target, target_acceptance, blank, centre, start_key, chain_key)

    def ready_chains() -> ChainGroup:
        atlas, wider, fit_gradients = _fit_or_restore(fit_key, transport, blank, store, progress)
        announce("compiling", shown=progress)
        chains = compiling.result()(atlas)
        if store.lost_tuning:
            go_to_last(chains, store.saved, logdensity, like, transport, atlas)
        group = ChainGroup(chains, {"atlas": atlas, "fit_gradients": fit_gradients}, hosts, store)
        if wider is not None:
            group.learned["atlas"] = wider
        if wider is not None or (store.migrated and store.lost_tuning):
            for chain in chains:
                chain.adopt(group.learned["atlas"])
        return group

    compile_chains = partial(makers.vectorized, batches) if batches else partial(makers.parallel, count)
    with in_background(compile_chains) as compiling:
        group = store.with_any_tuning(ready_chains)
    atlas, fit_gradients = group.learned["atlas"], group.learned["fit_gradients"]
    with Progress("warming up", count * warmup, shown=progress) as bar:
        if batches:
            warm_up_batches(group, warmup, rule, bar)
        else:
            warm_up(group, warmup, rule, bar)

    inherited = 0 if batches else _inherited(group.chains, atlas)
    limits = DrawLimits(warmup, max(min_draws, DILUTION * inherited), max_draws)
    result = sample_to_goals(group, goals, limits, atlas.shares, regions_of(transport), began, progress)
    return replace(
        result,
        problems=(*result.problems, *cautions(result.statistics), *_inheritance_note(inherited)),
        gradient_evaluations={
            "warmup": sum(chain.gradients for chain in group.chains) + fit_gradients,
            "sampling": group.chains[0].gradients_of(result.statistics),
        },
        fitted=atlas.main_map,
    )


class _HamiltonianMakers(NamedTuple):
    """The two ways to make chains. Each compiles, and returns a function that starts them in a fitted atlas."""

    hosts: Hosts
    target: Target
    acceptance: float
    blank: Atlas
    centre: Float[np.ndarray, " size"]
    start_key: PRNGKeyArray
    key: PRNGKeyArray

    def parallel(self, count: int) -> Callable[[Atlas], Sequence[Any]]:
        hosts, target, acceptance, blank, centre, start_key, key = self
        devices = [hosts.device_of(i) for i in range(count)]
        kernels = {
            each: compile_kernel(target, acceptance, blank, key, centre, each) for each in dict.fromkeys(devices)
        }
        return lambda atlas: start_chains([kernels[device] for device in devices], atlas, centre, start_key, key)

    def vectorized(self, batches: list[np.ndarray]) -> Callable[[Atlas], Sequence[Any]]:
        hosts, target, acceptance, blank, centre, start_key, key = self
        kinds = [(len(numbers), hosts.device_of(i)) for i, numbers in enumerate(batches)]
        programs = {kind: compile_batch(target, blank, key, len(centre), *kind) for kind in dict.fromkeys(kinds)}
        total = sum(map(len, batches))

        def start(atlas: Atlas, own: BatchPrograms, numbers: np.ndarray) -> HamiltonianBatch:
            walkers = start_walkers(own, atlas, centre, start_key, numbers)
            return HamiltonianBatch(own, atlas, acceptance, key, numbers, total, walkers)

        return lambda atlas: [start(atlas, programs[kind], each) for kind, each in zip(kinds, batches, strict=True)]


def _fit_or_restore(
    key: PRNGKeyArray, transport: Transport | None, blank: Atlas, store: Store, progress: bool
) -> tuple[Atlas, Atlas | None, int]:
    """The atlas; a wider one to go on with, if a checkpoint's one map lacks regions; and the fits' gradients."""
    if transport is None:
        saved_arrays(store, blank)
        return blank, None, 0
    schedule = Schedule("fitting the map", store.settings["fit_steps"], progress)
    if not store.has_tuning:
        atlas, report = fit_atlas(key, transport, schedule)
        atlas = agreed(store.hosts, atlas)
        if not store.saved:  # or it would take the place of the chains' draws
            store.save(lambda: {"atlas": atlas, "fit_gradients": report.steps})
        return atlas, None, report.steps
    atlas = unflatten(blank, saved_arrays(store, blank), "atlas")
    if not store.migrated:
        return atlas, None, int(unflatten(0, store.saved, "fit_gradients"))
    if regions_of(transport) is None:
        return atlas, None, schedule.steps
    surveyed, report = fit_atlas(key, transport, schedule)
    surveyed = agreed(store.hosts, surveyed)
    wider = surveyed.with_first_map(atlas.main_map) if surveyed.shares[1:].any() else None
    return atlas, wider, schedule.steps + report.steps


def _inherited(chains: Sequence[Chain], atlas: Atlas) -> int:
    """How many draws a chain has from a version 1 checkpoint whose one map left out a notable share; else 0."""
    return max(chain.inherited for chain in chains) if atlas.shares[1:].sum() >= NOTABLE else 0


def _inheritance_note(inherited: int) -> list[str]:
    if not inherited:
        return []
    return [
        f"each chain's first {inherited} draws are from a checkpoint with one map, and may have missed a region. They "
        f"are kept, and the run aims at {DILUTION} times as many to outweigh them; a new run does not need that."
    ]
