"""Checkpoints of 9c0b8c8 resume with their draws kept, with their tuning or without."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from tests import RELEASED

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.ConvergenceWarning")

SLOW = [pytest.param(name, marks=pytest.mark.long) for name in ("white", "wide", "binary")]


@pytest.mark.parametrize("name", ["default", *SLOW])
def test_the_draws_are_kept(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(RELEASED / "9c0b8c8", tmp_path / "copy"))
    with np.load(f"{name}/checkpoint.npz") as file:
        saved = dict(file)
    Path("untuned").mkdir()
    np.savez("untuned/checkpoint.npz", **{key: x for key, x in saved.items() if "tuning" not in key.split("/")})
    model = pta.read_model_file(f"{name}.toml", "pulsars").build()
    rows = [
        {key: np.array([saved[f"chains/{i}/draws/{part}/{key}"] for i in range(2)]) for key in names}
        for part, names in zip(("eta", "theta"), model.names, strict=True)
    ]

    for folder in (name, "untuned"):
        flags = ["--out", folder, "--resume", "--warmup", "60", "--max-draws", "30", "--quiet"]
        assert main(["run", "pulsars", "--config", f"{name}.toml", *flags]) == 1
        has_tuning = folder != "untuned" and name not in ("white", "wide")  # slow coordinates now have a schedule
        assert ("warm up again; their 24 draws are kept" in capsys.readouterr().err) == (not has_tuning)
        run = pta.read_run(folder)
        for parameter, before in model.to_named(*rows).items():
            assert run.draws[parameter].shape == (2, 30)
            np.testing.assert_array_equal(run.draws[parameter][:, :12], before)
        old, new = run.statistics["lp"][:, :12], run.statistics["lp"][:, 12:]
        assert len(np.unique(new)) > 20 and abs(new.mean() - old.mean()) < 3 * old.std()
        with np.load(f"{folder}/checkpoint.npz") as file:
            assert json.loads(str(file["header"]))["version"] == 3
