"""Time a model on this machine: compiling, a value, a gradient, and an effective sample."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.tree_util import Partial

from ptadensity._base.checks import SEEDS, whole_number
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound
from ptadensity.core.densities.density import Position
from ptadensity.model.model import Model
from ptadensity.workflows.run.results.run import ConvergenceWarning, Run
from ptadensity.workflows.run.running import run
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.kinds import MOST_COUNT
from ptadensity.workflows.run.sampling.options import check_model
from samplers.runtime import PyTree

LogDensity = Callable[[PyTree], Array]
MAX_DRAWS = 1000  # in each chain, by default
LEAST_DRAWS = 20  # for an effective sample size
ROUNDS = 15
ROUND_SECONDS = 0.4
MAX_STEPS = 20  # in a round


def benchmark(model: Model, seed: int = 0, *, max_draws: int = MAX_DRAWS, progress: bool = True) -> dict[str, Any]:
    """Time a model's density and its sampling, as `ptadensity bench` does.

    The density is `unconstrained_logdensity`, called in a compiled loop as samplers call it. JAX's persistent
    compilation cache is set aside meanwhile. All times are on the wall clock, with whatever cores the process has.

    Args:
        model: From `build_model`. For a float64 model, JAX's x64 mode is on meanwhile.
        seed: For `run`, which samples with its default sampler.
        max_draws: The cap on each chain. With 0, nothing is sampled.
        progress: Whether to show the run's progress on standard error.

    Returns:
        A dictionary. "value" and "gradient", which includes the value, each have "seconds", the median for one call,
        and "compile_seconds". Unless `max_draws` is 0, "sampling" has the run's "sampler", "chains", "draws",
        "converged" and "problems"; "warmup_seconds", all that came before the first draw; "seconds", the time after
        that; and "headline" and "worst". Those two describe the slowest of `Run.headline` and of all parameters, by
        its "name", "ess_bulk" and "ess_per_second" after warm-up.

    Example:
        >>> import ptadensity as pta
        >>> noise = [pta.red_noise(frequencies=2)]
        >>> model = pta.build_model(pta.simulate(0, noise, pulsars=2).pulsars, noise)
        >>> times = pta.analysis.benchmark(model, max_draws=0)
        >>> 0 < times["gradient"]["seconds"] < times["gradient"]["compile_seconds"]
        True
    """
    check_model(model)
    seed = whole_number(seed, "seed", *SEEDS)
    max_draws = whole_number(max_draws, "max_draws", 0, MOST_COUNT)
    if 0 < max_draws < LEAST_DRAWS:
        raise InputError(f"max_draws (--max-draws) must be at least {LEAST_DRAWS} for an ESS, or 0 to sample nothing")
    found: dict[str, Any] = {}
    with computing_in(model.dtype), _without_persistent_cache():
        position = quiet_position(model)
        for name, kind in {"gradient": GradientTimer, "value": ValueTimer}.items():
            timer = kind(model.unconstrained_logdensity, position)
            seconds = float(np.median([timer() for _ in range(ROUNDS)]))
            found[name] = {"seconds": seconds, "compile_seconds": timer.compile_seconds}
        if max_draws:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the result has the problems
                found["sampling"] = _sampling_rates(run(model, seed=seed, max_draws=max_draws, progress=progress))
    return found


def quiet_position(model: Model) -> Position:
    """A little below the middle of every prior, where no pulsar needs the slow factorization."""
    shapes = jax.eval_shape(model.sample_prior, jax.random.key(0))
    z, eta, theta = jax.tree.map(lambda like: jnp.asarray(np.full(like.shape, -0.3, model.dtype)), shapes)
    return {"z": z, "eta": eta, "theta": theta}


class ValueTimer:
    """A compiled stopwatch, whose call returns the seconds of one value of a log-density near a point.

    It times a compiled loop, since single calls would also time Python and the memory allocator. The data of a model's
    function are arguments of that loop, as they are in the samplers' programs.
    """

    def __init__(self, logdensity: LogDensity, point: PyTree) -> None:
        def loop(logdensity: LogDensity, point: PyTree, steps: int) -> tuple[PyTree, Array]:
            def step(_: int, state: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
                point, total = state
                value, moved = self._evaluate(logdensity, point)
                return moved, total + value.astype(np.float32)

            return jax.lax.fori_loop(0, steps, step, (point, np.float32(0)))

        as_pytree = logdensity if isinstance(logdensity, Bound | Partial) else Partial(logdensity)
        self._arguments = (as_pytree, point)
        self._x64 = jax.enable_x64.value
        start = time.perf_counter()
        self._loop = jax.jit(loop).lower(*self._arguments, np.int32(1)).compile()
        self.compile_seconds = time.perf_counter() - start
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self._loop(*self._arguments, np.int32(1)))):
            raise InputError("the density or its gradient is not finite at the timing point; check the model's priors")
        self._steps = 1
        self._steps = int(np.clip(ROUND_SECONDS / self(), 1, MAX_STEPS))

    def __call__(self, clock: Callable[[], float] = time.perf_counter) -> float:
        with jax.enable_x64(self._x64):
            start = clock()
            jax.block_until_ready(self._loop(*self._arguments, np.int32(self._steps)))
            return (clock() - start) / self._steps

    @staticmethod
    def _evaluate(logdensity: LogDensity, point: PyTree) -> tuple[Array, PyTree]:
        """The value, and a next point that depends on it, so that the compiler can lift no work out of the loop."""
        value = logdensity(point)
        return value, jax.tree.map(lambda x: x + (1e-30 * value).astype(x.dtype), point)


class GradientTimer(ValueTimer):
    """The same, for one value and gradient."""

    @staticmethod
    def _evaluate(logdensity: LogDensity, point: PyTree) -> tuple[Array, PyTree]:
        value, gradient = jax.value_and_grad(logdensity)(point)
        return value, jax.tree.map(lambda x, slope: x + 1e-12 * slope, point, gradient)


def _sampling_rates(finished: Run) -> dict[str, Any]:
    if finished.interrupted:
        raise KeyboardInterrupt
    chains, draws = finished.log_posterior.shape
    seconds = finished.record["seconds"]
    ess = finished.diagnostics["ess_bulk"]

    def slowest(names: Sequence[str]) -> dict[str, Any]:
        name = min(names, key=lambda name: np.nan_to_num(ess[name]))  # a parameter that never moved has a NaN
        return {"name": name, "ess_bulk": float(ess[name]), "ess_per_second": float(ess[name]) / seconds["sampling"]}

    return {
        "sampler": finished.sampler,
        "chains": chains,
        "draws": draws,
        "converged": finished.converged,
        "problems": list(finished.problems),
        "warmup_seconds": seconds["warmup"],
        "seconds": seconds["sampling"],
        "headline": slowest(finished.headline),
        "worst": slowest(list(ess)),
    }


@contextmanager
def _without_persistent_cache() -> Iterator[None]:
    """JAX reads the setting once, unless its cache is reset. That deletes no file."""
    enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        reset_cache()
