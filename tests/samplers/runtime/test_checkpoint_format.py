"""Versions 1 and 2 of the checkpoint, spelled out. Every later release must go on from these files."""

import json
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import samplers

KEY, START = 0, {"a": np.zeros(2)}
POINTS = np.random.default_rng(0).normal(size=(50, 2)).astype(np.float32)
STATISTICS = {"acceptance_rate": np.float32(1), "diverging": False, "energy": np.float32(2)}
STATISTICS |= {"n_steps": np.int32(3), "step_size": np.float32(0.75)}
FITTING = {
    "fitting/fit/normal/mean": np.float32([5, 0]),
    "fitting/fit/normal/log_scale": np.float32([0, 0]),
    "fitting/fit/normal/loadings": np.zeros((2, 2), np.float32),
    "fitting/fit/leaders": np.int32([0, 1]),
    "fitting/steps": 1400,
    "fitting/settled": True,
    "fitting/probe": np.float32(-18.5),
}


def normal(x):
    return -(x["a"] ** 2).sum(axis=-1) / 2


def state(prefix, points):
    values = {"position": points, "logdensity": normal({"a": points}), "logdensity_grad": -points}
    return {f"{prefix}/state/{name}": value for name, value in values.items()}


def in_version_2(arrays):
    """It adds the regions, of which these runs have one."""
    if "chains/0/index" in arrays:
        added = {"atlas/shares": np.float32([1]), "fit_gradients": 0, "chains/0/region": 0, "chains/0/inherited": 0}
        return arrays | added | {"chains/0/statistics/region": np.zeros(50, np.int32)}
    added = {"fitting/fit/atlas/shares": np.float32([1]), "fitting/lacking": 0.0}
    added |= {name.replace("/normal/", "/normals/"): x[None] for name, x in arrays.items() if "/normal/" in name}
    added |= {"population/regions": np.zeros(50, np.int32)} if "population/beta" in arrays else {}
    return {name: x for name, x in arrays.items() if "/normal/" not in name} | added


@pytest.fixture(params=[1, 2])
def resume(request):
    return partial(resume_version, request.param)


def resume_version(version, sampler, folder, arrays, settings, **options):
    header = {"format": "ptadensity checkpoint", "version": version, "about": {}}
    arrays = arrays if version == 1 else in_version_2(arrays)
    header["settings"] = {"sampler": sampler.__name__, "key": [0, KEY], "x64": False} | settings
    np.savez(folder / "state.npz", header=json.dumps(header), **arrays)
    checkpoint = samplers.Checkpoint(folder / "state.npz")
    return sampler(jax.random.key(KEY), normal, START, checkpoint=checkpoint, progress=False, **options)


def test_nuts(resume, tmp_path):
    chain = {"index": 55, "gradients": 35, "stride": 1, "unmoved": 0, "step_size": 0.75, "metric": np.float32([1, 1])}
    chain |= {"draws/a": POINTS, "positions/a": POINTS, "statistics/lp": normal({"a": POINTS})}
    chain |= {f"statistics/{name}": np.full(50, x) for name, x in (STATISTICS | {"tree_depth": np.int32(2)}).items()}
    chain |= {f"tuning/{name}": np.float32(0) for name in ("log_step_size", "log_step_size_avg", "avg_error", "mu")}
    chain["tuning/step"] = np.int32(6)
    arrays = {f"chains/0/{name}": value for name, value in chain.items()} | state("chains/0", POINTS[-1])
    settings = {"chains": 1, "warmup": 5, "target_acceptance": 0.75, "fit_steps": 4000}
    result = resume(samplers.nuts, tmp_path, arrays, settings, warmup=5, max_draws=60)
    np.testing.assert_array_equal(result.draws["a"][0, :50], POINTS)
    assert result.statistics["step_size"].tolist() == [[0.75] * 60]


def test_sweeps(tmp_path):
    """One block and one shared coordinate. They begin with version 2."""
    own, shared = POINTS[:, :1, None], POINTS[:, 1:]
    chain = {"index": 55, "evaluations": 148, "stride": 1, "unmoved": 0, "guide_count": 0}
    chain |= {"state/own": own[-1].astype(float), "state/shared": shared[-1:].astype(float)}
    chain["logdensity"] = normal({"a": POINTS[-1]})
    chain |= {"draws/own": own, "draws/shared": shared, "positions/own": own, "positions/shared": shared}
    statistics = dict.fromkeys(("lp", "acceptance_rate", "own_acceptance_rate", "latent_acceptance_rate"), 1.0)
    statistics |= {"diverging": False, "n_steps": 0, "step_size": 0.5, "region": np.int32(0)}
    chain |= {f"statistics/{name}": np.full(50, x) for name, x in statistics.items()}
    mixture = {"weights": np.full((1, 10), 0.1), "log_heights": np.full((1, 10), np.log(0.1))}
    mixture |= {"means": np.zeros((1, 10, 1)), "roots": np.ones((1, 10, 1, 1)), "inverse_roots": np.ones((1, 10, 1, 1))}
    tuning = {f"{part}/{name}": x for part in ("own", "shared") for name, x in mixture.items()}
    tuning |= {"group_weights": [1.0], "step_size": 0.5, "used": [True], "region": -1}
    arrays = {f"chains/0/{name}": x for name, x in chain.items()} | {f"tuning/{name}": x for name, x in tuning.items()}
    header = {"format": "ptadensity checkpoint", "version": 2, "about": {}}
    header["settings"] = {"sampler": "sweeps", "key": [0, KEY], "x64": False, "chains": 1, "warmup": 5}
    np.savez(tmp_path / "state.npz", header=json.dumps(header), shares=[1.0], windows=5, **arrays)
    blocks = SimpleNamespace(own=np.zeros((1, 1), int), shared=np.zeros(1, int), log_terms=lambda own, _: 0 * own[0])
    checkpoint = samplers.Checkpoint(tmp_path / "state.npz")
    result = samplers.sweeps(jax.random.key(KEY), blocks, max_draws=60, checkpoint=checkpoint, progress=False)
    np.testing.assert_array_equal(result.draws["shared"][0, :50], shared)
    assert result.statistics["step_size"].tolist() == [[0.5] * 60]


def test_vi(resume, tmp_path):
    result = resume(samplers.vi, tmp_path, FITTING, {"max_fit_steps": 20000})
    assert result.draws["a"].mean(axis=(0, 1)) == pytest.approx([5, 0], abs=0.1)
    with pytest.raises(ValueError, match="another model"):
        resume(samplers.vi, tmp_path, FITTING | {"fitting/probe": np.float32(-19)}, {"max_fit_steps": 20000})


def test_smc(resume, tmp_path):
    ladder = {"betas": [0.0, 1.0], "log_ratios": [7.0], "parents": [np.arange(50)], "weights": np.full((1, 50), 0.02)}
    population = {"beta": 1.0, "gradients": 211, "key": np.uint32([1, 2]), "metric": np.float32([1, 1])}
    population |= {"step_size": 1.0, "time_scale": 1.0, "undefined": 0}
    population |= {f"statistics/{name}": np.full(50, x) for name, x in STATISTICS.items()}
    arrays = FITTING | {"fitting/fit/normal/mean": np.float32([0, 0]), "fitting/probe": np.float32(-1)}
    arrays |= state("population", POINTS)
    arrays |= {f"ladder/{k}": x for k, x in ladder.items()} | {f"population/{k}": x for k, x in population.items()}
    settings = {"start": "fit", "particles": 50, "max_moves": 10, "batch_size": 1, "max_fit_steps": 20000}
    settings["key"] = jax.random.key_data(jax.random.split(jax.random.key(KEY))[1]).tolist()
    result = resume(samplers.smc, tmp_path, arrays, settings, particles=50, min_ess_bulk=1)
    assert (result.log_evidence, result.betas) == (7, (0, 1))
