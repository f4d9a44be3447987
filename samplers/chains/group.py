"""The chains of one run. Each process steps its share of them, and holds a copy of the others."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from samplers.chains.record import MarkovChain
from samplers.runtime.checkpoint import Store
from samplers.runtime.hosts import HostLostError, Hosts
from samplers.runtime.named import flatten, under
from samplers.runtime.parallel import core_count, run_together
from samplers.runtime.progress import Progress
from samplers.runtime.trees import PyTree

MAX_DEFAULT_CHAINS = 8

ChainType = TypeVar("ChainType", bound=MarkovChain)


class ChainGroup(Generic[ChainType]):
    """The chains of a run, stepped together.

    Now and then the chains pause, wherever each has got to, to be exchanged and saved. That changes no draw.

    Attributes:
        learned: What all the chains use, such as a fitted map. It is saved with them.
    """

    def __init__(self, chains: Sequence[ChainType], learned: dict[str, PyTree], hosts: Hosts, store: Store) -> None:
        self.chains = chains
        self.learned = learned
        self.hosts = hosts
        self._store = store
        for i, chain in enumerate(chains):
            saved = under(store.saved, f"chains/{i}")
            if saved and store.lost_tuning:
                chain.restore_draws(saved)
            elif saved:
                chain.restore(saved)
                chain.check_density()
        if store.lost_tuning:
            kept = sum(len(chain.draws) * chain.width for chain in chains)
            store.warn_of_lost_tuning(f"the chains warm up again; their {kept} draws are kept")
        self._draws_shared = [len(chain.draws) for chain in chains]  # that every process has
        self._last_save = time.monotonic()

    @property
    def count(self) -> int:
        """The number of chains, counting each of those in a batch."""
        return sum(chain.width for chain in self.chains)

    def run(self, task: Callable[[ChainType, int], Iterator[None]], end: int, bar: Progress, first: int = 0) -> None:
        """Bring every chain to transition `end`. `bar` counts the transitions from the `first`."""
        while True:
            bar.reach(sum((min(chain.index, end) - first) * chain.width for chain in self.chains))
            if all(chain.index >= end for chain in self.chains):
                return
            interrupted = False
            pauses = self._store.used or self.hosts.size > 1
            deadline = self._last_save + self._store.every if pauses else np.inf
            try:
                mine = self.chains[self.hosts.rank :: self.hosts.size]
                run_together([task(chain, end) for chain in mine], bar.advance, deadline)
            except KeyboardInterrupt:
                interrupted = True
            interrupted = self._exchange(interrupted)
            if interrupted or time.monotonic() > deadline:
                self.save()
            if interrupted:
                raise KeyboardInterrupt

    def save(self, *, alone: bool = False) -> None:
        self._store.save(lambda: self.learned | {"chains": [chain.snapshot() for chain in self.chains]}, alone=alone)
        self._last_save = time.monotonic()

    def _exchange(self, interrupted: bool) -> bool:
        """Bring the copies of the other processes' chains up to date. Returns whether any process was interrupted."""
        rank, size, _ = self.hosts
        if size == 1:
            return interrupted
        mine = {str(i): self.chains[i].snapshot(self._draws_shared[i]) for i in range(rank, len(self.chains), size)}
        try:
            everyone = self.hosts.exchange(flatten(mine | {"interrupted": interrupted}))
        except HostLostError:
            self.save(alone=True)
            raise
        for i, chain in enumerate(self.chains):
            if i % size != rank:
                chain.restore(under(everyone[i % size], str(i)), self._draws_shared[i])
            self._draws_shared[i] = len(chain.draws)
        return any(each["interrupted"] for each in everyone)


def default_chain_count(hosts: Hosts) -> int:
    """The default number of chains: one for each core, within limits, and as many in every process."""
    mine = max(min(core_count(), MAX_DEFAULT_CHAINS), 2 // hosts.size, len(hosts.devices))
    everyone = hosts.exchange({"chains": np.array(mine)})
    return hosts.size * min(int(each["chains"]) for each in everyone)
