"""The joint prior of `theta`: each parameter's own, less the binaries that merge or leave their band too soon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity._base.errors import InputError
from ptadensity.core.deterministic.placement import Placed, Source
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.naming import Arrays, Parameter

DRAWS = 2**17  # measure the share of a prior that is kept, to 0.0014 or better
LEAST_SHARE = 1e-3  # a prior that keeps less is refused; a draw by rejection takes about 1 / share tries


@dataclass(frozen=True, eq=False)
class SignalPrior:
    placed: Placed
    end: float  # of the extended window, in seconds from the epoch
    shares: dict[str, float]  # of each signal's prior, what is kept

    @cached_property
    def log_share(self) -> float:
        return sum(map(math.log, self.shares.values()))

    def in_band(self, theta: Arrays, dtype: np.dtype, sources: Sequence[Source] | None = None) -> Array:
        """Whether every binary stays below its highest frequency until the extended window ends."""
        inside = jnp.array(True)
        for source in self.placed.sources if sources is None else sources:
            if source.signal.reach and source.signal.max_frequency:
                inside &= source.reach(self.end, theta, dtype) <= source.signal.max_frequency
        return inside

    def of_values(self, theta: Arrays, dtype: np.dtype) -> Array:
        """The log-prior of theta."""
        each = hyperprior.log_prior(self.placed.parameters, theta)
        return jnp.where(self.in_band(theta, dtype), each - self.log_share, -jnp.inf)

    def of_normals(self, normals: Arrays, dtype: np.dtype) -> Array:
        """The log-prior of theta's unconstrained coordinates."""
        inside = self.in_band(hyperprior.from_normal(self.placed.parameters, normals), dtype)
        each = hyperprior.log_normal_prior(self.placed.parameters, normals)
        return jnp.where(inside, each - self.log_share, -jnp.inf)

    def draw_uncut(self, key: Array, dtype: np.dtype) -> Arrays:
        """A draw of theta from each parameter's own prior, whether or not its binaries stay in their bands."""
        # One call for all the random numbers compiles several times faster than one for each parameter.
        parameters = self.placed.parameters
        ends = np.cumsum([0, *(p.names.size for p in parameters)])
        parts = jnp.split(jax.random.normal(key, (ends[-1],), dtype), ends[1:])
        return {
            p.key: hyperprior.draw(p, u.reshape(p.names.shape), {}) for p, u in zip(parameters, parts, strict=False)
        }

    def draw(self, key: Array, dtype: np.dtype) -> Arrays:
        """A draw of theta from the joint prior, by rejecting binaries that leave their band."""

        def attempt(state: tuple[Array, Arrays, Array]) -> tuple[Array, Arrays, Array]:
            tries, _, _ = state
            theta = self.draw_uncut(jax.random.fold_in(key, tries), dtype)
            return tries + 1, theta, self.in_band(theta, dtype)

        blank = {p.key: jnp.zeros(p.names.shape, dtype) for p in self.placed.parameters}
        first = jnp.array(0), blank, jnp.array(False)  # the tries, theta, and whether it is in band
        _, theta, _ = jax.lax.while_loop(lambda state: ~state[2], attempt, first)
        return theta


def signal_prior(placed: Placed, end: float, dtype: np.dtype) -> SignalPrior:
    """The joint prior, normalized by the share of each binary's prior draws that stay in its band."""
    uncut, shares = SignalPrior(placed, end, {}), {}
    for source in placed.sources:
        if source.signal.reach:
            name, shared = source.signal.name, source.sampled(placed.parameters)

            def kept(normals: Array, source: Source = source, shared: Sequence[Parameter] = shared) -> Array:
                theta = {p.key: hyperprior.draw(p, normals[i], {}) for i, p in enumerate(shared)}
                return uncut.in_band(theta, dtype, [source])

            normals = np.random.default_rng(0).normal(size=(DRAWS, len(shared))).astype(dtype)
            shares[name] = float(np.mean(np.asarray(jax.jit(jax.vmap(kept))(normals))))
            if shares[name] < LEAST_SHARE:
                raise InputError(
                    f"{name}: nearly every binary in its prior merges, or chirps out of its band, before the "
                    "extended window ends; lower the chirp mass, or widen the band"
                )
    return SignalPrior(placed, end, shares)
