"""The chains of one run. Each process steps its share of them, and holds a copy of the others."""

import time
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from samplers.convergence.shares import NOTABLE
from samplers.hamiltonian import HamiltonianState
from samplers.maps.regions import Atlas
from samplers.no_u_turn.chain import Chain
from samplers.no_u_turn.kernel import Kernel
from samplers.runtime.checkpoint import Store, check_same_density
from samplers.runtime.hosts import HostLostError, Hosts
from samplers.runtime.named import flatten, under
from samplers.runtime.parallel import run_together
from samplers.runtime.progress import Progress
from samplers.runtime.trees import real

START_ATTEMPTS = 30


class ChainGroup:
    """Now and then the chains pause, wherever each has got to, to be exchanged and saved. That changes no draw."""

    def __init__(
        self, chains: Sequence[Chain], atlas: Atlas, hosts: Hosts, store: Store, fit_gradients: int = 0
    ) -> None:
        self.chains = chains
        self.atlas = atlas
        self.hosts = hosts
        self._store = store
        self._fit_gradients = fit_gradients
        for i, chain in enumerate(chains):
            saved = under(store.saved, f"chains/{i}")
            if saved:
                chain.restore(saved)
                check_same_density(chain.state.logdensity, chain.evaluate_again().logdensity)
        self._draws_shared = [len(chain.draws) for chain in chains]  # that every process has
        self._last_save = time.monotonic()

    def run(self, task: Callable[[Chain, int], Iterator[None]], end: int, bar: Progress, first: int = 0) -> None:
        """Bring every chain to transition `end`. `bar` counts the transitions from the `first`."""
        while True:
            bar.reach(sum(min(chain.index, end) - first for chain in self.chains))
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

    def adopt(self, atlas: Atlas) -> None:
        """Go on with more regions."""
        self.atlas = atlas
        for chain in self.chains:
            chain.adopt(atlas)

    def save(self, *, alone: bool = False) -> None:
        fit = {"atlas": self.atlas, "fit_gradients": self._fit_gradients}
        self._store.save(lambda: fit | {"chains": [chain.snapshot() for chain in self.chains]}, alone=alone)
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


def start_chains(
    kernels: Sequence[Kernel],
    atlas: Atlas,
    centre: Float[np.ndarray, " size"],
    start_key: PRNGKeyArray,
    key: PRNGKeyArray,
) -> list[Chain]:
    """One for each kernel. They start in different regions, so that R-hat shows it if they cannot cross."""
    regions = [int(region) for region in np.argsort(-atlas.shares) if atlas.shares[region] >= NOTABLE]
    chains = []
    for i, kernel in enumerate(kernels):
        region = regions[i % len(regions)]
        state = _start(kernel, atlas, region, centre, jax.random.fold_in(start_key, i))
        chains.append(Chain(kernel, atlas, jax.random.fold_in(key, i), region, state))
    return chains


def _start(
    kernel: Kernel, atlas: Atlas, region: int, centre: Float[np.ndarray, " size"], key: PRNGKeyArray
) -> HamiltonianState:
    """A state scattered from `centre` by a standard normal, or by less where the density is not finite there."""
    for attempt in range(START_ATTEMPTS):
        scatter = np.asarray(jax.random.normal(jax.random.fold_in(key, attempt), centre.shape))
        state = kernel.evaluate(jax.device_put(atlas, kernel.device), region, real(centre + 0.6**attempt * scatter))
        if np.isfinite(state.logdensity) and np.isfinite(state.logdensity_grad).all():
            return state
    raise FloatingPointError(
        f"the log-density or its gradient is not finite at any of {START_ATTEMPTS} points near the start"
    )
