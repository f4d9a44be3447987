"""A run that is stopped anywhere, or spread over processes, gives the very draws of a plain one."""

import errno
import functools
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import chex
import jax
import numpy as np
import pytest

import samplers
from samplers.runtime.checkpoint import Store
from tests.samplers.blocked import HIERARCHY, MEASURED, summarize
from tests.samplers.densities import funnel
from tests.samplers.interruptible import run, sweep

plain = functools.cache(run)


def assert_same(result, expected):
    for name in ("draws", "statistics", "positions", "gradient_evaluations"):
        chex.assert_trees_all_equal(getattr(result, name), getattr(expected, name))
    assert (result.converged, result.log_evidence) == (expected.converged, expected.log_evidence)


def keep_copies(patch, path):
    """Each copy is what a kill at some moment would have left."""
    copies, save = [], Store.save

    def save_and_copy(self, *arguments, **options):
        save(self, *arguments, **options)
        copies.append(shutil.copy(path, path.with_name(f"{len(copies)}.npz")))

    patch.setattr(Store, "save", save_and_copy)
    return copies


def test_nuts_goes_on_from_any_moment_and_can_be_extended(tmp_path, monkeypatch):
    path, expected = tmp_path / "state.npz", plain("nuts")
    with monkeypatch.context() as patch:
        copies = keep_copies(patch, path)
        short = run("nuts", max_draws=15, checkpoint=samplers.Checkpoint(path, every=0))
    assert short.draws["y"].shape == (3, 15)
    assert len(copies) > 100
    # After the fit, inside and at the ends of the windows of warm-up, and while sampling.
    for copy in (copies[i] for i in (0, 4, 10, 27, 70, 90, 97)):
        assert_same(run("nuts", max_draws=15, checkpoint=samplers.Checkpoint(copy)), short)
    for _ in range(2):
        assert_same(run("nuts", chains=None, checkpoint=samplers.Checkpoint(path)), expected)
    length = expected.draws["y"].shape[1]
    assert length > 200
    assert_same(run("nuts", max_draws=20, min_ess_bulk=10, checkpoint=samplers.Checkpoint(path)), expected)
    longer = run("nuts", min_draws=length + 50, checkpoint=samplers.Checkpoint(path))
    assert longer.draws["y"].shape[1] >= length + 50
    np.testing.assert_array_equal(longer.draws["y"][:, :length], expected.draws["y"])


def test_sweeps_go_on_from_any_moment_and_can_be_extended(tmp_path, monkeypatch):
    path, expected = tmp_path / "state.npz", sweep()
    assert len(expected.regions) == 2
    with monkeypatch.context() as patch:
        copies = keep_copies(patch, path)
        assert_same(sweep(checkpoint=samplers.Checkpoint(path, every=0)), expected)
    assert len(copies) > 80
    # Inside and at the ends of each kind of window, just after the survey, and while sampling.
    for copy in (copies[i] for i in (0, 16, 17, 20, 30, 37, 38, 69, 75)):
        assert_same(sweep(checkpoint=samplers.Checkpoint(copy)), expected)
    longer = sweep(chains=None, warmup=None, max_draws=30, checkpoint=samplers.Checkpoint(path))
    assert_same(longer, sweep(max_draws=30))
    other = SimpleNamespace(**vars(HIERARCHY) | {"summarize": jax.tree_util.Partial(summarize, MEASURED + 1)})
    with pytest.raises(ValueError, match="other data"):
        sweep(other, checkpoint=samplers.Checkpoint(path))


@pytest.mark.parametrize("sampler", [sweep, functools.partial(run, "nuts", max_draws=15)], ids=["sweeps", "hmc"])
def test_vectorized_chains_go_on_from_any_moment(sampler, tmp_path, monkeypatch):
    """The checkpoint also remembers the chain method."""
    path, options = tmp_path / "state.npz", {"chains": 4, "chain_method": "vectorized"}
    with monkeypatch.context() as patch:
        copies = keep_copies(patch, path)
        expected = sampler(checkpoint=samplers.Checkpoint(path, every=0), **options)
    for copy in (copies[30], copies[-3]):
        assert_same(sampler(chains=None, checkpoint=samplers.Checkpoint(copy)), expected)
    with pytest.raises(ValueError, match='chain_method = "vectorized", not "parallel"'):
        sampler(chains=4, chain_method="parallel", checkpoint=samplers.Checkpoint(path))


def test_smc_goes_on_from_a_temperature(tmp_path, monkeypatch):
    options = {"density": lambda x, beta: -(1 + 50 * beta) * x**2 / 2, "transport": None, "jump": None}
    options["start"] = jax.random.normal
    with monkeypatch.context() as patch:
        copies = keep_copies(patch, tmp_path / "state.npz")
        expected = run("smc", **options, checkpoint=samplers.Checkpoint(tmp_path / "state.npz"))
    assert len(copies) > 1
    assert_same(run("smc", **options, checkpoint=samplers.Checkpoint(copies[0])), expected)


def test_a_full_disk_costs_nothing(tmp_path, monkeypatch):
    checkpoint = samplers.Checkpoint(tmp_path / "state.npz")
    run("nuts", max_draws=5, checkpoint=checkpoint)
    before = checkpoint.path.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert run("nuts", max_draws=9, checkpoint=checkpoint).draws["y"].shape == (3, 9)
    assert (os.listdir(tmp_path), checkpoint.path.read_bytes()) == (["state.npz"], before)


def test_what_cannot_be_resumed_is_left_alone(tmp_path):
    checkpoint = samplers.Checkpoint(path := tmp_path / "state.npz", about={"data": {"release": 1}})
    run("nuts", max_draws=2, checkpoint=checkpoint)
    before = path.read_bytes()
    for options, message in [
        ({"warmup": 91}, "warmup = 90, not 91"),
        ({"sampler": "smc"}, 'sampler = "nuts", not "smc"'),
        ({"checkpoint": samplers.Checkpoint(path, about={"data": {"release": 2}})}, "data.release = 1, not 2"),
        ({"density": lambda x: funnel(x) + 1}, "other data"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(**{"sampler": "nuts", "checkpoint": checkpoint} | options)
        assert path.read_bytes() == before
    path.write_bytes(before[:-99])
    with pytest.raises(ValueError, match="damaged"):
        run("nuts", checkpoint=checkpoint)
    np.savez(path, header=json.dumps({"format": "ptadensity checkpoint", "version": 9, "about": {}, "settings": {}}))
    with pytest.raises(ValueError, match="upgrade"):
        run("nuts", checkpoint=checkpoint)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def in_two_processes(tmp_path, which):
    command, port = [sys.executable, "-m", "tests.samplers.interruptible", tmp_path / "state.npz"], free_port()
    root = Path(__file__).parents[3]
    arguments = [[tmp_path / f"{i}.npz", str(port), str(i), which] for i in range(2)]
    processes = [subprocess.Popen([*command, *own], cwd=root) for own in arguments]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()


def test_sweeps_in_two_processes_give_the_draws_of_one(tmp_path):
    in_two_processes(tmp_path, "sweeps")
    for i in range(2):
        with np.load(tmp_path / f"{i}.npz") as found:
            np.testing.assert_array_equal(found["sweeps"], sweep().draws["shared"])


@pytest.mark.long
def test_two_processes_with_two_devices_each(tmp_path):
    in_two_processes(tmp_path, "all")
    for i in range(2):
        with np.load(tmp_path / f"{i}.npz") as found:
            np.testing.assert_array_equal(found["nuts"], plain("nuts").draws["y"])
            np.testing.assert_array_equal(found["sweeps"], sweep().draws["shared"])
            np.testing.assert_array_equal(found["smc"], plain("smc").draws["y"])
            assert found["log_evidence"] == plain("smc").log_evidence
    # Their four batches are then resumed by this one process, which gives the same draws back and can go on.
    with np.load(tmp_path / "1.npz") as found:
        batched = sweep(chains=None, max_draws=20, checkpoint=samplers.Checkpoint(tmp_path / "state.npz.batches"))
        lockstep = run("nuts", chains=None, checkpoint=samplers.Checkpoint(tmp_path / "state.npz.lockstep"))
        np.testing.assert_array_equal(found["batched"], batched.draws["shared"][:, :15])
        np.testing.assert_array_equal(found["lockstep"], lockstep.draws["y"])
    assert batched.draws["shared"].shape[:2] == (20, 20)
    assert lockstep.converged
