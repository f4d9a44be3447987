"""Runs to compare.

One of two processes: `python -m tests.samplers.interruptible CHECKPOINT RESULT PORT RANK WHICH`.
"""

import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import samplers
from tests.samplers.blocked import HIERARCHY
from tests.samplers.densities import WRONG_MAP, funnel


def inverse(w, x):
    return {"y": (x["y"] - w[0, 0]) * jnp.exp(-w[0, 1]), "x": x["x"] * jnp.exp(-w[0, 2] * x["y"])}


def flip(key, x):
    return x | {"x": jax.random.rademacher(key, (4,)) * x["x"]}, 0.0


def scaled_funnel(scales, x):
    return funnel(x | {"x": scales * x["x"]})


# All are pytrees, so that the runs share their programs, and each device is given the data.
DENSITY = Partial(scaled_funnel, np.array([1.0, 0.9, 1.1, 1.0]))
FUNCTIONS = {"forward": WRONG_MAP.forward, "inverse": inverse, "surrogate": WRONG_MAP.surrogate}
MAP = SimpleNamespace(**vars(WRONG_MAP) | {name: Partial(function) for name, function in FUNCTIONS.items()})


def run(sampler, density=DENSITY, **options):
    own = {"nuts": {"chains": 3, "warmup": 90, "fit_steps": 100, "min_ess_bulk": 1200}, "smc": {"particles": 100}}
    options = {"transport": MAP, "jump": Partial(flip), "progress": False} | own[sampler] | options
    return getattr(samplers, sampler)(jax.random.key(1), density, **options)


def sweep(blocks=HIERARCHY, **options):
    options = {"chains": 3, "warmup": 70, "max_draws": 15, "progress": False} | options
    return samplers.sweeps(jax.random.key(1), blocks, **options)


if __name__ == "__main__":
    _, checkpoint, out, *cluster, which = sys.argv
    jax.config.update("jax_num_cpu_devices", 2)
    address = f"127.0.0.1:{cluster[0]}"
    jax.distributed.initialize(address, 2, int(cluster[1]), None, "deactivate", coordinator_bind_address=address)
    swept = sweep(checkpoint=samplers.Checkpoint(f"{checkpoint}.sweeps", every=0.05), distributed=True)
    if which == "sweeps":
        np.savez(out, sweeps=swept.draws["shared"])
        sys.exit()
    nuts = run("nuts", checkpoint=samplers.Checkpoint(checkpoint, every=0.05), distributed=True)
    smc = run("smc", distributed=True)
    many = {"chain_method": "vectorized", "chains": 20, "distributed": True}
    batched = sweep(checkpoint=samplers.Checkpoint(f"{checkpoint}.batches", every=0.05), **many)
    lockstep = run("nuts", checkpoint=samplers.Checkpoint(f"{checkpoint}.lockstep", every=0.05), **many)
    draws = {"sweeps": swept.draws["shared"], "nuts": nuts.draws["y"], "smc": smc.draws["y"]}
    np.savez(out, log_evidence=smc.log_evidence, batched=batched.draws["shared"], lockstep=lockstep.draws["y"], **draws)
