"""The density under raw BlackJAX, times an extra prior of your own.

python examples/with_blackjax.py DATA
"""

import sys

import blackjax
import jax
import numpy as np

import ptadensity as pta


def sample(model: pta.Model, mean: float, sigma: float) -> np.ndarray:
    """Draws of gw_log10_A, with a normal prior on it besides the model's."""

    def amplitude(position: dict) -> jax.Array:
        return model.constrain(position)[1]["gw_log10_A"]

    def logdensity(position: dict) -> jax.Array:
        return model.unconstrained_logdensity(position) + jax.scipy.stats.norm.logpdf(amplitude(position), mean, sigma)

    start_key, warmup_key, key = jax.random.split(jax.random.key(0), 3)
    warmup = blackjax.window_adaptation(blackjax.nuts, logdensity)
    (state, tuning), _ = warmup.run(warmup_key, model.initial_position(start_key), num_steps=300)
    step = blackjax.nuts(logdensity, **tuning).step
    _, draws = jax.lax.scan(lambda s, k: (step(k, s)[0], amplitude(s.position)), state, jax.random.split(key, 1000))
    return np.asarray(draws)


if __name__ == "__main__":
    print(np.quantile(sample(pta.build_model(pta.read(sys.argv[1])), -14.6, 0.1), [0.05, 0.5, 0.95]))
