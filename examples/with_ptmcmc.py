"""The marginal likelihood under PTMCMCSampler, and its chain in la_forge.

python examples/with_ptmcmc.py DATA OUT
"""

import sys

import numpy as np
from la_forge.core import Core
from PTMCMCSampler.PTMCMCSampler import PTSampler

import ptadensity as pta


def sample(model: pta.Model, folder: str, steps: int) -> Core:
    flat = pta.FlatPosterior(model)
    size = len(flat.names)
    sampler = PTSampler(size, flat.log_likelihood, flat.log_prior, 0.01 * np.eye(size), outDir=folder, seed=0)
    sampler.sample(flat.sample_prior(0), steps, burn=1000, thin=5)
    return Core(folder, params=list(flat.names))


if __name__ == "__main__":
    uncorrelated = [pta.red_noise(), pta.common_process(orf="curn")]
    core = sample(pta.build_model(pta.read(sys.argv[1]), uncorrelated), sys.argv[2], 100_000)
    print(np.quantile(core("gw_log10_A"), [0.05, 0.5, 0.95]))
