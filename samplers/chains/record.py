"""The draws of one Markov chain, whatever its transitions."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from samplers.runtime.batches import MAX_POSITIONS
from samplers.runtime.hosts import Named
from samplers.runtime.named import under, unflatten
from samplers.runtime.trees import PyTree, concatenate, stack, unstack

Transition = tuple[PyTree, PyTree, dict[str, PyTree]]  # what is kept, the position, and statistics


class MarkovChain(ABC):
    """The draws of one chain, and the state from which it goes on.

    A chain's random numbers depend only on its key and the index of the transition, so a pause changes no draw.

    A `ChainBatch` holds several chains in one such record.
    """

    width = 1  # the number of chains
    learners = 1  # of those, how many note their points for warm-up
    superchains: int | None = None  # of the whole run, if its chains are nested
    _most_positions = MAX_POSITIONS

    def __init__(self) -> None:
        self._lock = threading.Lock()  # a snapshot must not see half a transition
        self.index = 0  # of the next transition
        self.draws: list[tuple[PyTree, Named]] = []  # what is kept of each, and its statistics
        self.positions: list[PyTree] = []  # of every `stride`-th draw
        self.stride = 1
        self.unmoved: int | np.ndarray = 0  # transitions since one last changed the position

    def sample(self, end: int) -> Iterator[None]:
        """Draw up to transition `end`, yielding once for each chain's draw."""
        while self.index < end:
            with self._lock:
                transitions = self._draw(end - self.index)
                for kept, position, statistics in transitions:
                    if len(self.draws) % self.stride == 0:
                        self.positions.append(jax.tree.map(np.array, position))
                    if len(self.positions) > self._most_positions:
                        self.positions = self.positions[::2]
                        self.stride *= 2
                    self.draws.append((kept, statistics))
            yield from [None] * len(transitions) * self.width

    def by_chain(self, rows: PyTree) -> PyTree:
        """A stack of this record's rows, such as draws, as (chains, rows, ...) arrays."""
        return jax.tree.map(lambda array: array[None], rows)

    def snapshot(self, first: int = 0) -> dict[str, PyTree]:
        """All that the chain needs to go on, with its draws from the `first`."""
        with self._lock:
            draws, statistics = stack(self.draws[first:]) or (None, None)
            counts = {"index": self.index, "stride": self.stride, "unmoved": self.unmoved}
            drawn = {"positions": stack(self.positions), "draws": draws, "statistics": statistics, "last": self._last()}
            return counts | self._own_snapshot() | drawn

    def restore(self, named: Named, first: int = 0) -> None:
        """Take the state of a flattened snapshot, whose draws replace the chain's own from the `first` on."""
        with self._lock:
            self.index = saved_count(named, "index")
            self.unmoved = unflatten(self.unmoved, named, "unmoved")
            self._restore_own(named)
        self.restore_draws(named, first)

    def restore_draws(self, named: Named, first: int = 0) -> None:
        """Take the draws and positions of a snapshot, without its tuning.

        A statistic that the snapshot's release did not keep is zero in its draws.
        """
        kept, position, statistics = self._transition_shapes()
        with self._lock:
            self.stride = saved_count(named, "stride")
            self.positions = saved_rows(position, named, "positions")
            if "statistics/lp" in named:
                blanks = {f"statistics/{name}": np.zeros(named["statistics/lp"].shape, int) for name in statistics}
                statistics = unflatten(statistics, blanks | named, "statistics", leading=1)
                self.draws[first:] = unstack((unflatten(kept, named, "draws", leading=1), statistics))

    def _last(self) -> dict[str, PyTree] | None:
        """The last stored `coordinates` and the `lp` there, from which the chain can go on without its tuning."""
        if not self.positions:
            return None
        return {"coordinates": self.positions[-1], "lp": self.draws[:: self.stride][-1][1]["lp"]}

    @abstractmethod
    def check_density(self) -> None:
        """Refuse a restored state whose log-density is not that of the present target."""

    @abstractmethod
    def _draw(self, most: int) -> Sequence[Transition]:
        """Make from one to `most` transitions, and count them in `index` and `unmoved`."""

    @abstractmethod
    def _transition_shapes(self) -> Transition:
        """A transition with the shapes of those that `_draw` gives."""

    @abstractmethod
    def _own_snapshot(self) -> dict[str, PyTree]:
        """The sampler's own part of a snapshot: its state and its tuning."""

    @abstractmethod
    def _restore_own(self, named: Named) -> None:
        """Take the sampler's state and tuning from a flattened snapshot."""


def saved_count(named: Named, name: str) -> int:
    return int(unflatten(0, named, name))


def saved_rows(like: PyTree, named: Named, prefix: str) -> list[PyTree]:
    """The rows saved under `prefix`, each like `like`. There may be none."""
    if prefix not in named and not under(named, prefix):
        return []
    return unstack(unflatten(like, named, prefix, leading=1))


def of_all_chains(chains: Sequence[MarkovChain], rows: Sequence[Sequence[PyTree]]) -> PyTree:
    """The rows of all the records as (chains, rows, ...) arrays. Each record must give equally many."""
    return concatenate([chain.by_chain(stack(own)) for chain, own in zip(chains, rows, strict=True)])
