"""BlackJAX NUTS from start to convergence."""

import math
import time
from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from samplers.chain import Chain
from samplers.convergence import Goals, Verdict, cautions, judge, stuck_chains
from samplers.descent import Schedule
from samplers.fit import PyTree, Transport, fit_transport
from samplers.kernel import Kernel, State, compile_kernel
from samplers.parallel import core_count, in_background, run_together, single_threaded_blas
from samplers.progress import Progress, announce
from samplers.result import Result
from samplers.target import Jump, flatten_target, real, starting_point
from samplers.warmup import warm_up

MAX_DEFAULT_CHAINS = 8
FIRST_CHECK = 200  # draws in each chain
START_ATTEMPTS = 30


@single_threaded_blas()
def nuts(
    key: Array,
    logdensity: Callable[[PyTree], Array],
    position: PyTree = None,
    *,
    transport: Transport | None = None,
    jump: Jump | None = None,
    keep: Callable[[PyTree], PyTree] | None = None,
    names: PyTree = None,
    chains: int | None = None,
    warmup: int = 300,
    max_draws: int = 20_000,
    max_rhat: PyTree = 1.01,
    min_ess_bulk: PyTree = 400,
    min_ess_tail: PyTree = 0,
    target_acceptance: float = 0.75,
    fit_steps: int = 4000,
    progress: bool = True,
) -> Result:
    """Sample `logdensity` until R-hat and the effective sample sizes of all that is kept meet their targets.

    Args:
        key: A JAX random key. With the same number of chains, it fixes the draws.
        logdensity: A function of one pytree of unconstrained real arrays, best of order 1.
        position: The chains start scattered around it. Give either this or `transport`.
        transport: A map to learn and sample through. The chains start at draws from the fitted map.
        jump: A Metropolis-Hastings proposal to try before each NUTS transition, for modes that gradients do not
            connect: `(key, position)` to a position and ln q(back) - ln q(forth), or +inf for a Gibbs move.
        keep: A JAX function from a position to the pytree to store and monitor; by default the position.
        names: Arrays of strings like `keep`'s result, which name its elements in messages.
        chains: By default one per core, at least 2 and at most 8.
        warmup: Transitions in each chain that tune the step size and the diagonal metric.
        max_draws: The cap on each chain's draws. A run that reaches it is returned as not converged.
        max_rhat: Like `min_ess_bulk` and `min_ess_tail`, a number, or a pytree of them like `keep`'s result.
        target_acceptance: Higher values take smaller steps and diverge less.
        fit_steps: Adam steps of the map's fit.
        progress: Whether to show progress on standard error.

    Returns:
        The draws with their diagnostics. Ctrl-C during sampling returns those made so far.
    """
    began = time.perf_counter()
    count = min(max(core_count(), 2), MAX_DEFAULT_CHAINS) if chains is None else chains
    like = starting_point(position, transport)
    if count < 1 or warmup < 0 or max_draws < 1 or fit_steps < 0 or not 0 < target_acceptance < 1:
        raise ValueError("need chains >= 1, warmup >= 0, max_draws >= 1, fit_steps >= 0 and 0 < target_acceptance < 1")
    flat, unravel = ravel_pytree(like)
    centre, goals = real(flat), Goals(max_rhat, min_ess_bulk, min_ess_tail, names)
    goals.check(keep, like)
    fit_key, start_key, chain_key = jax.random.split(key, 3)

    target = flatten_target(logdensity, unravel, transport, keep, jump)
    unfitted = None if transport is None else transport.finish(jax.tree.map(real, transport.parameters))
    parameters = None
    with in_background(lambda: compile_kernel(target, target_acceptance, unfitted, chain_key, centre)) as compiling:
        if transport is not None:
            parameters, _ = fit_transport(fit_key, transport, Schedule("fitting the map", fit_steps, progress))
        announce("compiling", shown=progress)
        kernel = compiling.result()
    with Progress("warming up", count * warmup, shown=progress) as bar:
        group = start_chains(kernel, parameters, centre, start_key, chain_key, count)
        jumped = jax.tree.leaves(jax.tree.broadcast(getattr(transport, "jumped", False), like))
        warm_up(group, warmup, [leaf.size for leaf in jax.tree.leaves(like)], jumped, bar.advance)
    warmed, warmup_gradients = time.perf_counter(), sum(chain.gradients for chain in group)

    interrupted = _sample(group, goals, max_draws, progress)
    draws, statistics = _collect(group)
    verdict = judge(draws, goals)
    stuck = stuck_chains([chain.unmoved for chain in group])
    return Result(
        draws=draws,
        positions=jax.tree.map(lambda *leaves: np.stack(leaves), *(x for chain in group for x in chain.positions)),
        statistics=statistics,
        rhat=verdict.rhat,
        ess_bulk=verdict.ess_bulk,
        ess_tail=verdict.ess_tail,
        converged=verdict.met and not stuck,
        interrupted=interrupted,
        problems=(*(stuck or _shortfall(verdict, interrupted, max_draws)), *cautions(statistics)),
        divergences=int(statistics["diverging"].sum()),
        gradient_evaluations={
            "warmup": warmup_gradients + (0 if transport is None else fit_steps),
            "sampling": sum(chain.gradients for chain in group) - warmup_gradients,
        },
        seconds={"warmup": warmed - began, "sampling": time.perf_counter() - warmed},
        fitted=parameters,
    )


def start_chains(
    kernel: Kernel, parameters: PyTree, centre: np.ndarray, start_key: Array, key: Array, count: int
) -> list[Chain]:
    starts = [_start(kernel, parameters, centre, jax.random.fold_in(start_key, i)) for i in range(count)]
    return [Chain(kernel, parameters, jax.random.fold_in(key, i), start) for i, start in enumerate(starts)]


def _start(kernel: Kernel, parameters: PyTree, centre: np.ndarray, key: Array) -> State:
    """A state scattered from `centre` by a standard normal, or by less where the density is not finite there."""
    for attempt in range(START_ATTEMPTS):
        scatter = np.asarray(jax.random.normal(jax.random.fold_in(key, attempt), centre.shape))
        state = kernel.evaluate(parameters, real(centre + 0.6**attempt * scatter))
        if np.isfinite(state.logdensity) and np.isfinite(state.logdensity_grad).all():
            return state
    raise FloatingPointError(
        f"the log-density or its gradient is not finite at any of {START_ATTEMPTS} points near the start"
    )


def _sample(group: list[Chain], goals: Goals, max_draws: int, progress: bool) -> bool:
    """Extend the chains until they converge, stick or reach the cap. Returns whether Ctrl-C ended it."""
    length = min(FIRST_CHECK, max_draws)
    try:
        with Progress("sampling", len(group) * length, shown=progress) as bar:
            while True:
                run_together([chain.sample(length) for chain in group], bar.advance)
                verdict = judge(_collect(group)[0], goals)
                if verdict.met or length == max_draws or stuck_chains([chain.unmoved for chain in group]):
                    bar.revise(len(group) * length, "")
                    return False
                # Short chains overstate the shortfall, so look again after at most half as many draws more.
                needed = math.ceil(min(max_draws, length * max(verdict.shortfall, 1.1)))
                length = min(needed, length * 3 // 2)
                bar.revise(len(group) * needed, verdict.worst)
    except KeyboardInterrupt:
        if not all(chain.draws for chain in group):
            raise
        return True


def _collect(group: list[Chain]) -> tuple[PyTree, dict[str, np.ndarray]]:
    length = min(len(chain.draws) for chain in group)
    rows = [row for chain in group for row in chain.draws[:length]]
    return jax.tree.map(lambda *leaves: np.reshape(leaves, (len(group), length, *leaves[0].shape)), *rows)


def _shortfall(verdict: Verdict, interrupted: bool, max_draws: int) -> list[str]:
    if verdict.met:
        return []
    reason = "when it was interrupted" if interrupted else f"at the cap of {max_draws} draws a chain"
    return [f"the run had not converged {reason}: {verdict.worst}."]
