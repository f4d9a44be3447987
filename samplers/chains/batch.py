"""Many chains in one program: a batch is one `vmap` over its chains, inside a scan over their draws.

A run has a batch for each accelerator, or on a CPU for each core. All its chains share one tuning. They are many and
short, so they form superchains for the nested R-hat: chain i starts where chain i % SUPERCHAINS does.
"""

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, PRNGKeyArray

from samplers.chains.group import default_chain_count
from samplers.chains.record import MarkovChain, Transition
from samplers.runtime.batches import MAX_POSITIONS
from samplers.runtime.checkpoint import Store
from samplers.runtime.hosts import default_platform
from samplers.runtime.trees import Index, PyTree, row_of, unstack

CHAIN_METHODS = ("parallel", "vectorized")
SUPERCHAINS = 8  # each of the regions of three common processes can then have its own
LEARNERS = 16  # the chains whose points warm-up learns from. It runs on the host, and gains little from more.
CHAINS_ON_A_CPU = 32  # by default: it gains nothing from more, and warms up longer
CHAINS_ON_AN_ACCELERATOR = 256  # by default: it needs hundreds of chains in each kernel launch
ALL_POSITIONS = 1024  # whole positions that the chains of a run keep between them, at most
MOST_AT_ONCE = 16  # draws in one call of a program
CALL_SECONDS = 1.0  # a call makes fewer if they take longer than this, as Ctrl-C must wait for it


class BatchDraw(NamedTuple):
    """One draw, with the chains on the first axis of every array."""

    kept: PyTree
    position: PyTree
    statistics: dict[str, Array]
    moved: Bool[Array, " chains"]


def is_vectorized(store: Store) -> bool:
    """Whether the run's chains are vectorized. A method left open is set to "parallel" in the store's settings."""
    method = store.settings["chain_method"] = store.settings["chain_method"] or "parallel"
    if method not in CHAIN_METHODS:
        raise ValueError(f"chain_method must be 'parallel' or 'vectorized', not {method!r}")
    return method == "vectorized"


def plan_batches(store: Store) -> list[Int[np.ndarray, " chains"]]:
    """The numbers of each batch's chains. What the store's settings left open is settled in them."""
    hosts, settings = store.hosts, store.settings
    is_cpu = default_platform() == "cpu"
    settings["chains"] = settings["chains"] or (CHAINS_ON_A_CPU if is_cpu else CHAINS_ON_AN_ACCELERATOR)
    workers = default_chain_count(hosts) if is_cpu else hosts.size * len(hosts.devices)
    settings["batches"] = settings["batches"] or min(workers, settings["chains"])
    return np.array_split(np.arange(settings["chains"]), settings["batches"])


def keys_of(key: PRNGKeyArray, numbers: Int[np.ndarray, " chains"]) -> PRNGKeyArray:
    """The random key of each of these chains, which does not depend on the batch that it is in."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)


def scan_draws(
    draw: Callable[[Index, PyTree], tuple[PyTree, BatchDraw]], first: Index, count: Index, states: PyTree
) -> tuple[PyTree, BatchDraw]:
    """Make `count` draws, from transition `first`. `draw` takes a transition's index and the chains' states.

    Returns the last states, and MOST_AT_ONCE rows of draws, of which the later are zeros. The positions are a list of
    rows, so that only those which are to be stored need leave the device.
    """
    draw = jax.jit(draw)  # so that it is traced once
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(draw, first, states)[1])

    def step(states: PyTree, i: Index) -> tuple[PyTree, BatchDraw]:
        return lax.cond(i < count, lambda: draw(first + i, states), lambda: (states, nothing))

    states, rows = lax.scan(step, states, jnp.arange(MOST_AT_ONCE, dtype=jnp.result_type(first)))
    return states, rows._replace(position=[row_of(rows.position, i) for i in range(MOST_AT_ONCE)])


class ChainBatch(MarkovChain):
    """Chains that move together. Every array of their draws and of their state has an axis of chains."""

    def set_numbers(self, numbers: Int[np.ndarray, " chains"], total: int) -> None:
        """Say which of a run's `total` chains these are."""
        self.width = len(numbers)
        self.learners = int(np.sum(numbers < LEARNERS))  # they come first
        self.unmoved = np.zeros(len(numbers), int)
        self.superchains = min(SUPERCHAINS, total)
        self._most_positions = int(np.clip(ALL_POSITIONS // total, 1, MAX_POSITIONS))
        self._at_once = 1

    def by_chain(self, rows: PyTree) -> PyTree:
        return jax.tree.map(lambda array: array.swapaxes(0, 1), rows)

    def _draw(self, most: int) -> Sequence[Transition]:
        count = min(most, self._at_once)
        began = time.monotonic()
        rows = self._scan(count)
        on_host = jax.device_get((rows.kept, rows.statistics, rows.moved))
        kept, statistics, moved = jax.tree.map(lambda array: np.array(array[:count]), on_host)
        seconds = time.monotonic() - began + 1e-9
        self._at_once = int(np.clip(CALL_SECONDS * count / seconds, 1, MOST_AT_ONCE))
        self.index += count
        for has_moved in moved:
            self.unmoved = np.where(has_moved, 0, self.unmoved + 1)
        pairs = zip(unstack((kept, statistics)), rows.position, strict=False)
        return [(kept, position, statistics) for (kept, statistics), position in pairs]

    def _transition_shapes(self) -> Transition:
        rows = self._scan_shapes()
        kept, statistics = jax.tree.map(lambda like: np.zeros(like.shape[1:]), (rows.kept, rows.statistics))
        return kept, rows.position[0], statistics

    @abstractmethod
    def _scan(self, count: int) -> BatchDraw:
        """Call a program that is made with `scan_draws`, and take its last states."""

    @abstractmethod
    def _scan_shapes(self) -> BatchDraw:
        """The shapes of what `_scan` gives."""
