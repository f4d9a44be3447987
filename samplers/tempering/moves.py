"""What is done to one particle, with BlackJAX, and the programs that do it to all of them.

BlackJAX is imported late throughout: that starts JAX's backend, after which a user can no longer configure it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.hamiltonian import HamiltonianState
from samplers.maps.target import FlatJump, propose
from samplers.runtime.batches import Batched
from samplers.runtime.hosts import ALONE, Hosts, default_platform
from samplers.runtime.trees import AnyArray, Index, Point, PyTree, Scalar
from samplers.tempering.paths import PathDensity, PathDraw, TemperedPath

DURATION = np.pi / 2  # of a trajectory: a quarter period takes a normal coordinate to an independent value
MAX_STEPS = 40  # of a trajectory
JITTER = (0.6, 1.3)  # the range of the random factors on each move's step size and duration


class ParticlePrograms(NamedTuple):
    """The programs that act on all particles. Each takes what they share, and then arrays with a row for each."""

    draw: Batched
    evaluate: Batched
    move: Batched
    propose: Batched | None


class MoveSettings(NamedTuple):
    """What the particles share in a Hamiltonian move."""

    fitted: PyTree
    key: PRNGKeyArray
    beta: Float[AnyArray, ""]
    step_size: Float[AnyArray, ""]
    metric: Float[AnyArray, " size"]


def build_programs(path: TemperedPath, width: int, hosts: Hosts = ALONE) -> ParticlePrograms:
    """The programs of a tempered path, with `width` particles vectorized together."""
    jump = path.target.jump
    jump_width = 1 if default_platform() == "cpu" else width  # a jump may call LAPACK, which can deadlock when batched
    return ParticlePrograms(
        draw=Batched(Partial(_draw, path.draw), width, hosts),
        evaluate=Batched(Partial(_evaluate, path.logdensity), width, hosts),
        move=Batched(Partial(_move, path.logdensity), width, hosts),
        propose=None if jump is None else Batched(Partial(_propose, jump), jump_width, hosts),
    )


@jax.jit
def choose_parents(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Systematic resampling, which keeps the particles' order."""
    from blackjax.smc.resampling import systematic

    return systematic(key, weights, len(weights))


def _draw(draw: PathDraw, shared: tuple[PyTree, PRNGKeyArray], index: Index) -> tuple[Index, Point]:
    fitted, key = shared
    region, point = draw(fitted, jax.random.fold_in(key, index))
    return jnp.asarray(region, np.int32), point


def _evaluate(logdensity: PathDensity, shared: tuple[PyTree, Scalar], row: tuple[Index, Point]) -> HamiltonianState:
    import blackjax

    fitted, beta = shared
    region, point = row
    return blackjax.hmc.init(point, lambda x: logdensity(fitted, region, x, beta))


def _move(
    logdensity: PathDensity, settings: MoveSettings, row: tuple[Index, Index, HamiltonianState]
) -> tuple[HamiltonianState, dict[str, Array]]:
    """One Hamiltonian transition, with a random step size and duration."""
    import blackjax

    index, region, state = row
    key, jitter_key = jax.random.split(jax.random.fold_in(settings.key, index))
    jitter = jax.random.uniform(jitter_key, (2,), minval=JITTER[0], maxval=JITTER[1])
    step_size, duration = jitter * jnp.array([settings.step_size, DURATION])
    steps = jnp.clip(jnp.round(duration / step_size), 1, MAX_STEPS).astype(int)

    def at_this_temperature(point: Point) -> Scalar:
        return logdensity(settings.fitted, region, point, jnp.asarray(settings.beta))

    moved, info = blackjax.hmc.build_kernel()(key, state, at_this_temperature, step_size, settings.metric, steps)
    statistics = {
        "energy": info.energy,
        "diverging": info.is_divergent,
        "acceptance_rate": info.acceptance_rate,
        "n_steps": steps,
        "step_size": step_size,
    }
    return moved, statistics


def _propose(
    jump: FlatJump, shared: tuple[PyTree, PRNGKeyArray], row: tuple[Index, Index, Point]
) -> tuple[Index, Point, Scalar]:
    fitted, key = shared
    index, region, point = row
    return propose(jump, fitted, region, jax.random.fold_in(key, index), point)
