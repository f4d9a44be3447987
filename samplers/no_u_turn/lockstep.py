"""The compiled transitions of vectorized chains, which all take the same number of Hamiltonian steps.

Under `vmap` every NUTS tree would wait for the longest. So these chains take BlackJAX's HMC, with a duration that is
jittered alike in all of them, and that warm-up tunes by BlackJAX's ChEES (Hoffman, Radul and Sountsov 2021). Jumps
and switches of region are as in `chain`, but are decided on the device.

BlackJAX is imported late throughout: that starts JAX's backend, after which a user can no longer configure it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.chains.batch import BatchDraw, scan_draws
from samplers.hamiltonian import HamiltonianState
from samplers.maps.regions import Atlas
from samplers.maps.target import FlatLogDensity, Target, propose
from samplers.no_u_turn.chain import STEP_CAPS
from samplers.no_u_turn.kernel import MAX_DOUBLINGS
from samplers.runtime.trees import AnyArray, Index, Point, PyTree, Scalar

MAX_STEPS = 2**MAX_DOUBLINGS - 1  # as for NUTS
# Adam's settings for the duration's logarithm, and the decay of its running mean, are those of the ChEES paper.
ADAM = optax.adam(0.025, b1=0.0, b2=0.95)
DECAY = 0.5
# ChEES tunes the step to the harmonic mean of the chains' acceptances, so that none is left stuck. Without a floor, one
# failed trajectory among hundreds would decide it.
LEAST_ACCEPTANCE = 0.1


class Walkers(NamedTuple):
    """The state of one chain, or of a batch with an axis of chains in front."""

    region: Int[Any, "*chains"]
    state: HamiltonianState


class Lockstep(NamedTuple):
    """What the chains of a batch share."""

    atlas: Atlas
    metric: Float[AnyArray, " size"]
    target_acceptance: Float[AnyArray, ""]
    adapts: Bool[AnyArray, ""]  # whether each transition tunes the step size and the duration


def chees(acceptance: AnyArray | float) -> tuple[Callable[..., PyTree], Callable[..., PyTree]]:
    """BlackJAX's functions that start and update its tuning: a `step_size`, a `trajectory_length` and their means."""
    from blackjax.adaptation.chees_adaptation import base

    return base(_jitter, lambda index: index + 1, ADAM, acceptance, DECAY, MAX_STEPS)


def evaluate(logdensity: FlatLogDensity, atlas: Atlas, regions: Index, points: Array) -> HamiltonianState:
    """The states of a batch at these points."""
    return jax.vmap(partial(_state_at, logdensity, atlas))(regions, points)


def transitions(
    target: Target,
    shared: Lockstep,
    keys: PRNGKeyArray,
    first: Index,
    count: Index,
    carried: tuple[Walkers, PyTree],
) -> tuple[tuple[Walkers, PyTree], BatchDraw]:
    """Make `count` transitions of a batch. This is the one program of warm-up and of sampling.

    It carries the chains, and the state of `chees`.
    """

    def draw(index: Index, carried: tuple[Walkers, PyTree]) -> tuple[tuple[Walkers, PyTree], BatchDraw]:
        walkers, tuning = carried
        duration = _jitter(index) * tuning.trajectory_length
        steps = jnp.clip(jnp.ceil(duration / tuning.step_size), 1, MAX_STEPS).astype(int)
        one_chain = partial(_transition, target, shared, tuning.step_size, steps, index)
        walkers, drawn, trajectories = jax.vmap(one_chain)(keys, walkers)
        _, update = chees(shared.target_acceptance)
        tuned = update(tuning._replace(random_generator_arg=index), *trajectories, shared.metric)
        tuning = jax.tree.map(lambda new, old: jnp.where(shared.adapts, new, old).astype(old.dtype), tuned, tuning)
        return (walkers, tuning), drawn

    return scan_draws(draw, first, count, carried)


def _jitter(index: Index) -> Scalar:
    """The share of the longest duration that this transition takes. Successive shares fill (0, 1) evenly."""
    from blackjax.mcmc.dynamic_hmc import halton_sequence

    return halton_sequence(index, max_bits=30)


def _state_at(logdensity: FlatLogDensity, atlas: Atlas, region: Index, point: Point) -> HamiltonianState:
    import blackjax

    return blackjax.hmc.init(point, partial(logdensity, atlas, region))


def _transition(
    target: Target, shared: Lockstep, step_size: Scalar, steps: Index, index: Index, key: PRNGKeyArray, walker: Walkers
) -> tuple[Walkers, BatchDraw, tuple[AnyArray, ...]]:
    """A jump, a switch of region and a Hamiltonian step in one chain. The last result is what `chees` learns from."""
    import blackjax

    atlas = shared.atlas
    offer_key, cap_key, step_key = jax.random.split(jax.random.fold_in(key, index), 3)
    has_regions = jnp.count_nonzero(atlas.shares) > 1
    (region, start), jumped = _jump_and_switch(target, atlas, has_regions, offer_key, walker)

    cap = jax.random.uniform(cap_key, minval=STEP_CAPS[0], maxval=STEP_CAPS[1])
    step_size = jnp.where(has_regions & ~shared.adapts, jnp.minimum(step_size, cap), step_size)
    logdensity = partial(target.logdensity, atlas, region)
    state, info = blackjax.hmc.build_kernel()(step_key, start, logdensity, step_size, shared.metric, steps)

    kept, position, log_factor = target.record(atlas, region, state.position)
    statistics = {
        "lp": state.logdensity - log_factor,
        "energy": info.energy,
        "diverging": info.is_divergent,
        "acceptance_rate": info.acceptance_rate,
        "n_steps": steps,
        "step_size": step_size,
        "region": region,
    }
    statistics |= {} if target.jump is None else {"jump_accepted": jumped}
    drawn = BatchDraw(kept, position, statistics, moved=jnp.any(state.position != start.position))
    acceptance = jnp.maximum(info.acceptance_rate, LEAST_ACCEPTANCE)
    trajectory = info.proposal.position, info.proposal.momentum, start.position, acceptance, info.is_divergent
    return Walkers(region, state), drawn, trajectory


def _jump_and_switch(
    target: Target, atlas: Atlas, has_regions: Array, key: PRNGKeyArray, walker: Walkers
) -> tuple[Walkers, Bool[Array, ""]]:
    """Try a jump and then a switch of region, and return the state with whether the jump was accepted.

    The two are trips of one loop, so that one gradient is compiled.
    """
    jump_key, switch_key = jax.random.split(key)
    offers = [] if target.jump is None else [partial(_offer_jump, target, atlas, jump_key)]
    count = len(offers) + has_regions
    offers.append(partial(_offer_switch, atlas, switch_key))

    def attempt(number: Index, carried: tuple[Walkers, Array]) -> tuple[Walkers, Array]:
        present, jumped = carried
        region, point, threshold = lax.switch(number, offers, present)
        trial = Walkers(region, _state_at(target.logdensity, atlas, region, point))
        rise = trial.state.logdensity - present.state.logdensity
        accepted = (threshold < rise) & (rise < jnp.inf) & jnp.isfinite(trial.state.logdensity_grad).all()
        return jax.tree.map(partial(jnp.where, accepted), trial, present), jnp.where(number == 0, accepted, jumped)

    return lax.fori_loop(0, count, attempt, (walker, jnp.array(False)))


def _offer_jump(target: Target, atlas: Atlas, key: PRNGKeyArray, walker: Walkers) -> tuple[Array, Point, Scalar]:
    """The jump's region and point, and the least rise in the log-density that accepts them."""
    assert target.jump is not None
    region, point, threshold = propose(target.jump, atlas, walker.region, key, jnp.asarray(walker.state.position))
    return jnp.asarray(region, walker.region.dtype), point, threshold.astype(float)


def _offer_switch(atlas: Atlas, key: PRNGKeyArray, walker: Walkers) -> tuple[Array, Point, Scalar]:
    """Another region with the same base point, and the least rise in the log-density that accepts them."""
    choice_key, accept_key = jax.random.split(key)
    weights = jnp.sqrt(atlas.shares)
    here = walker.region
    there = jax.random.categorical(choice_key, jnp.log(weights.at[here].set(0))).astype(here.dtype)
    forth = weights[there] / (weights.sum() - weights[here])
    back = weights[here] / (weights.sum() - weights[there])
    threshold = jnp.log(forth / back) - jax.random.exponential(accept_key)
    return there, jnp.asarray(walker.state.position), threshold.astype(float)
