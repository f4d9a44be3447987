"""The density inside a NumPyro model, times an extra prior of your own.

python examples/with_numpyro.py DATA
"""

import sys

import jax
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro import distributions, infer

import ptadensity as pta


def sample(model: pta.Model, mean: float, sigma: float) -> np.ndarray:
    """Draws of gw_log10_A, with a normal prior on it besides the model's."""
    start, unravel = ravel_pytree(model.initial_position(jax.random.key(0)))

    def joint() -> None:
        flat = distributions.ImproperUniform(distributions.constraints.real, (), start.shape)
        position = unravel(numpyro.sample("position", flat))
        numpyro.factor("array", model.unconstrained_logdensity(position))
        amplitude = numpyro.deterministic("gw_log10_A", model.constrain(position)[1]["gw_log10_A"])
        numpyro.factor("extra", distributions.Normal(mean, sigma).log_prob(amplitude))

    kernel = infer.NUTS(joint, init_strategy=infer.init_to_value(values={"position": start}))
    chain = infer.MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
    chain.run(jax.random.key(1))
    return np.asarray(chain.get_samples()["gw_log10_A"])


if __name__ == "__main__":
    print(np.quantile(sample(pta.build_model(pta.read(sys.argv[1])), -14.6, 0.1), [0.05, 0.5, 0.95]))
