"""A variational fit, its draws, and a check of whether to trust them."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.maps.target import FlatRecord, Keep, LogDensity, Target, flatten_target, starting_point
from samplers.maps.transport import Transport
from samplers.result import Result
from samplers.runtime.batches import Batched, one_chain, some_positions, some_rows
from samplers.runtime.checkpoint import Checkpoint, Store
from samplers.runtime.hosts import ALONE
from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.progress import Progress
from samplers.runtime.trees import Index, Point, PyTree, Scalar, real
from samplers.variational.fitting import fit_or_restore
from samplers.variational.normals import VariationalFit, log_standard_normal, standardize

LEAST_DRAWS = 100  # for the tail of the weights
MAX_PARETO_K = 0.7  # of a fit that can be trusted
LARGEST_K = 100.0  # that is reported
EXACT = 0.01  # log-weights that scatter less than this are rounding, and have no tail to speak of


@single_threaded_blas()
def vi(
    key: PRNGKeyArray,
    logdensity: LogDensity,
    position: PyTree = None,
    *,
    transport: Transport | None = None,
    keep: Keep | None = None,
    draws: int = 4000,
    max_fit_steps: int = 20_000,
    checkpoint: Checkpoint | None = None,
    progress: bool = True,
) -> Result:
    """Approximate `logdensity`. The draws are the fit's and not the density's: `pareto_k` says how far to trust them.

    For the unnormalized density p, it finds the member q of a family that has the highest evidence lower bound,

        ELBO = E_q[ln p(x) - ln q(x)] <= ln of the integral of p.

    Functions that hold their data as pytrees are compiled once for many data sets, as `nuts` describes.

    Args:
        key: A JAX random key, which fixes the draws.
        logdensity: ln p, as a function of one pytree of unconstrained real arrays, best of order 1.
        position: Where a normal q starts, whose coordinates are independent given those of the smallest arrays (up to
            8 numbers). Give either this or `transport`.
        transport: A map that is fitted first, and that carries the normal to positions.
        keep: A JAX function from a position to the pytree to store; by default the position.
        draws: How many independent draws to return.
        max_fit_steps: The cap on the Adam steps of each stage. A fit that reaches it is returned as not converged.
        checkpoint: Where to save the finished fit, and to take it from.
        progress: Whether to show progress on standard error.

    Returns:
        The draws as one chain, with `elbo` and `pareto_k`. R-hat and the effective sample sizes are NaN, as they would
        flatter it.

    Example:
        A normal can be fitted exactly, so its ELBO is the logarithm of its integral, ln sqrt(2 pi).

        >>> import jax, samplers
        >>> fit = samplers.vi(jax.random.key(0), lambda x: -((x - 1) ** 2) / 2, 0.0, draws=500, progress=False)
        >>> fit.draws.shape, round(fit.elbo, 2)
        ((1, 500), 0.92)
    """
    began = time.perf_counter()
    like = starting_point(position, transport)
    if draws < LEAST_DRAWS or max_fit_steps < 1:
        raise ValueError(f"need draws >= {LEAST_DRAWS} and max_fit_steps >= 1")
    fit_key, draw_key = jax.random.split(key)
    target = flatten_target(logdensity, like, transport, keep, None)
    store = Store(checkpoint, ALONE, key, sampler="vi", max_fit_steps=max_fit_steps)
    finished = fit_or_restore(fit_key, target, transport, like, store, progress)
    fitted = time.perf_counter()

    standard = standardize(target)
    indices = np.arange(draws)
    with Progress("drawing", draws, shown=progress) as bar:
        kept, statistics = Batched(Partial(_draw, standard, draw_key))(finished.fit, indices, bar.advance)
    log_weights = statistics["log_weight"].astype(float)
    finite = np.isfinite(log_weights)
    if not finite.any():
        raise FloatingPointError("the log-density is not finite at any draw from the fit")
    k = _pareto_k(log_weights)
    undefined = jax.tree.map(lambda array: np.full(array.shape[1:], np.nan), kept)
    return Result(
        draws=one_chain(kept),
        positions=some_positions(Partial(_position, standard.record, draw_key), finished.fit, indices),
        lp_of_positions=some_rows(statistics["lp"]),
        statistics=one_chain(statistics),
        rhat=undefined,
        ess_bulk=undefined,
        ess_tail=undefined,
        converged=bool(finished.settled),
        interrupted=False,
        problems=(*finished.problems, *_problems(finished.settled, max_fit_steps, k, 1 - finite.mean())),
        divergences=0,
        gradient_evaluations={"warmup": int(finished.steps), "sampling": 0},
        seconds={"warmup": fitted - began, "sampling": time.perf_counter() - fitted},
        fitted=finished.fit.atlas.main_map,
        elbo=float(log_weights[finite].mean() + np.log(finite.mean())),
        pareto_k=k,
    )


def _region_and_noise(key: PRNGKeyArray, fit: VariationalFit, index: Index) -> tuple[Index, Point]:
    """The random numbers of one draw."""
    own = jax.random.fold_in(key, index)
    region = jax.random.categorical(jax.random.fold_in(own, 2**30), jnp.log(fit.atlas.shares))
    return region, jax.random.normal(own, fit.normals.mean.shape[1:])


def _draw(standard: Target, key: PRNGKeyArray, fit: VariationalFit, index: Index) -> tuple[PyTree, dict[str, Scalar]]:
    region, noise = _region_and_noise(key, fit, index)
    value = standard.logdensity(fit, region, noise)
    kept, _, log_factor = standard.record(fit, region, noise)
    log_fit = log_standard_normal(noise) + jnp.log(fit.atlas.shares[region])
    return kept, {"lp": value - log_factor, "log_weight": value - log_fit}


def _position(record: FlatRecord, key: PRNGKeyArray, fit: VariationalFit, index: Index) -> PyTree:
    return record(fit, *_region_and_noise(key, fit, index)).position


def _pareto_k(log_weights: Float[np.ndarray, " draws"]) -> float:
    """The index of the importance weights' upper tail."""
    from blackjax.diagnostics import psis_weights

    finite = np.isfinite(log_weights)
    if log_weights[finite].std() <= EXACT:
        return 0.0
    centred = np.where(finite, log_weights - log_weights[finite].max(), -np.inf)
    k = float(jax.jit(psis_weights)(real(centred))[1])
    return k if k < LARGEST_K else LARGEST_K  # infinite or NaN where one weight is all


def _problems(settled: bool, max_steps: int, k: float, outside: float) -> tuple[str, ...]:
    found = [] if settled else [f"the fit was still improving at the cap of {max_steps} steps."]
    if k > MAX_PARETO_K:
        found.append(
            f"Pareto k is {k:.2f}, above {MAX_PARETO_K}: the fit misses part of the joint posterior. Its medians and "
            "widths may still be close, but confirm them with an exact sampler before you publish them."
        )
    if outside:
        found.append(f"the density is zero or NaN at {outside:.1%} of the draws, whose lp shows which they are.")
    return tuple(found)
