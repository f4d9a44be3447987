"""Whether proposals that go on learning bias a short run, in a density whose masses are known.

    python -m bench.lessons [--seeds 60] [--draws 300] [--minor 0.05]

All of a run's draws lie among its lessons, and warm-up often misses the minor mode. For each price of a try, it
prints the mean over the seeds of two moments, with its standard error and the exact value.
"""

import argparse
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float

import samplers
from bench.sampling import report
from bench.timing import one_blas_thread

WIDTH = 0.1
BLOCKS = np.array([0, 0, 1])  # of the slow coordinates


def terms_of(minor: float, own: Float[Array, "2 1"], slow: Float[Array, "3 1"]) -> Float[Array, " 2"]:
    """In block 0, either of two slow coordinates is near 1. In block 1, a slow one is near minus the own one."""
    peaks = jnp.log(jnp.array([1 - minor, minor])) - ((slow[:2, 0] - 1) / WIDTH) ** 2 / 2
    return jnp.stack([jax.nn.logsumexp(peaks), -(((slow[2, 0] + own[1, 0]) / WIDTH) ** 2) / 2])


def _select(taken: Bool[Array, " 2"], first: Array, second: Array) -> Array:
    return jnp.where(taken[BLOCKS, None], first, second)


def rival_blocks(price: str, minor: float) -> Any:
    """Standard normal priors, times those terms. The `price` of a try of rivals is "cheap" or "dear"."""
    stage = SimpleNamespace(
        rounds=np.array([0, 1, 0]),
        deciders=BLOCKS,
        draw=Partial(lambda key, earlier, settled, slow, own, *rest: own),
        terms=Partial(lambda own, slow, wanted: terms_of(minor, own, slow)),
    )
    together = SimpleNamespace(
        widths=np.ones(3, int),
        rooms=np.array([2, 1]),
        own=np.ones((2, 1), bool),
        prepare=Partial(lambda *given: None),
        terms=Partial(lambda prepared, wanted, slow, own, *rest: terms_of(minor, own, slow)),
    )
    slow = SimpleNamespace(
        labels=np.zeros((3, 1), int),
        blocks=BLOCKS,
        start=np.zeros((3, 1)),
        settle=Partial(lambda slow: slow),
        select=Partial(_select),
        stages=(stage,),
        is_dear=True,
        together=together if price == "cheap" else None,
        pinned=None if price == "cheap" else np.ones(3, bool),
    )
    functions = {"summarize": Partial(terms_of, minor), "log_terms": Partial(lambda terms, common: terms)}
    return SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), slow=slow, **functions)


def moments(blocks: Any, seed: int, draws: int) -> tuple[float, float]:
    """The minor mode's mass, and the variance along the ridge, in one run of two chains."""
    limits = {"min_draws": draws, "max_draws": draws}
    found = samplers.sweeps(jax.random.key(seed), blocks, chains=2, progress=False, **limits).draws
    # The first coordinate is 1 / (1 + WIDTH^2) on average in the major mode, and 0 in the minor one.
    return 1 - found["slow"][..., 0].mean() * (1 + WIDTH**2), np.mean(found["own"][..., 1, 0] ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--draws", type=int, default=300, help="of each chain")
    parser.add_argument("--minor", type=float, default=0.05, help="the minor mode's mass")
    given = parser.parse_args()
    exact = {"minor_mass": given.minor, "ridge_variance": 1 - 1 / (2 + WIDTH**2)}
    for price in ("cheap", "dear"):
        blocks = rival_blocks(price, given.minor)
        found = np.array([moments(blocks, seed, given.draws) for seed in range(given.seeds)], float)
        for (name, value), own in zip(exact.items(), found.T, strict=True):
            report(price=price, of=name, found=own.mean(), error=own.std(ddof=1) / np.sqrt(len(own)), exact=value)


if __name__ == "__main__":
    with one_blas_thread():
        main()
