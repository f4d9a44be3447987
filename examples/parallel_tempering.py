"""Parallel tempering of your own, on the tempered density, with BlackJAX's HMC."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import ptadensity as pta

PROCESSES = [pta.common_process(pta.power_law(log10_A=pta.uniform(-17, -12), gamma=13 / 3), frequencies=4)]
PULSARS = pta.simulate(0, PROCESSES, values={"gw_log10_A": -14.3}, pulsars=4, cadence_days=100).pulsars
BETAS = np.append(0, np.geomspace(1e-3, 1, 7)).astype(np.float32)


def sample(rounds: int = 1500) -> np.ndarray:
    """(rounds, temperatures) draws of gw_log10_A, after as many rounds of burn-in."""
    model = pta.build_model(PULSARS, PROCESSES, form="standardized")
    density, kernel = model.unconstrained_logdensity, blackjax.hmc.build_kernel()
    size = sum(np.size(leaf) for leaf in jax.tree.leaves(model.transport.base))

    def move(key: jax.Array, position: dict, beta: jax.Array) -> dict:
        state = blackjax.hmc.init(position, lambda x: density(x, beta))
        return kernel(key, state, lambda x: density(x, beta), 0.05 + 0.15 * (1 - beta**0.2), jnp.ones(size), 10)[
            0
        ].position

    def one_round(positions: dict, index: jax.Array) -> tuple[dict, jax.Array]:
        move_key, swap_key = jax.random.split(jax.random.fold_in(jax.random.key(0), index))
        positions = jax.vmap(move)(jax.random.split(move_key, len(BETAS)), positions, BETAS)
        rungs = jnp.arange(len(BETAS))
        partners = jnp.clip(rungs + 1 - 2 * ((rungs + index) % 2), 0, len(BETAS) - 1)
        swapped = jax.tree.map(lambda x: x[partners], positions)
        # The transform depends on beta, so a swap needs whole densities, and not beta times a likelihood.
        gains = jax.vmap(density)(swapped, BETAS) - jax.vmap(density)(positions, BETAS)
        thresholds = jnp.log(jax.random.uniform(swap_key, rungs.shape))[jnp.minimum(rungs, partners)]
        positions = jax.tree.map(
            lambda x: x[jnp.where(thresholds < gains + gains[partners], partners, rungs)], positions
        )
        return positions, jax.vmap(model.constrain)(positions)[1]["gw_log10_A"]

    starts = jax.vmap(model.prior_position)(jax.random.split(jax.random.key(1), len(BETAS)))
    return np.asarray(jax.lax.scan(one_round, starts, jnp.arange(2 * rounds))[1][rounds:])


if __name__ == "__main__":
    for beta, draws in zip(BETAS, sample().T, strict=True):
        print(f"beta = {beta:.3f}: gw_log10_A = {draws.mean():.2f} +- {draws.std():.2f}")
