"""Figures in other formats, in the folders of runs."""

import json
import os

import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.noise.folder import finished_fit
from ptadensity.workflows.noise.result import PulsarFit
from ptadensity.workflows.run.storage import folder as results
from ptadensity.workflows.run.storage.figures import figure_writer
from tests import RELEASED
from tests.commands import refusal
from tests.made_up_run import RUN
from tests.workflows.shared.test_saving import small_figure

OLD_RUN = RELEASED / "c937e92/run"


def test_a_run_neither_overwrites_a_users_pdf_nor_leaves_an_old_one_unnamed(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "WRITERS", {"corner.png": figure_writer(lambda run: small_figure())})
    (tmp_path / "corner.pdf").write_text("mine")
    results.check_figures(tmp_path, ["svg"])
    with pytest.raises(pta.InputError, match=r"corner\.pdf: already exists"):
        results.check_figures(tmp_path, ["pdf"])
    assert results.write_folder(RUN, tmp_path, {}, replace=False, formats=["svg"]) == tmp_path
    with pytest.warns(pta.InputWarning, match=r"corner\.pdf still show.*repeat --figures"):
        results.write_folder(RUN, tmp_path, {}, replace=True, formats=["svg"])
    assert sorted(os.listdir(tmp_path)) == ["corner.pdf", "corner.png", "corner.svg"]
    assert (tmp_path / "corner.pdf").read_text() == "mine"


def test_a_pulsars_fit_is_not_done_until_it_has_the_formats(tmp_path):
    fields = PulsarFit(converged=True)._asdict()
    (tmp_path / "fit.json").write_text(json.dumps({"about": {}, **fields}))
    (tmp_path / "whitened.svg").touch()
    assert finished_fit(tmp_path, {}, ["svg"]).converged
    assert finished_fit(tmp_path, {}, ["pdf", "svg"]) is None


def test_plot_overlays_runs_and_names_what_it_leaves_or_cannot_use(tmp_path, capsys):
    both = ["plot", OLD_RUN, OLD_RUN, "--parameters", "gw_log10_rho_0"]
    labels = ["--label", "HD, 14 bins", "--label", "CURN"]
    assert "needs --out" in refusal(capsys, *both, *labels)
    assert "two runs are labelled" in refusal(capsys, *both, "--out", tmp_path)
    assert "--label 2 times, not 1" in refusal(capsys, *both, *labels[:2], "--out", tmp_path)
    assert "two folders or more" in refusal(capsys, "plot", OLD_RUN, *labels[:2], "--out", tmp_path)
    (tmp_path / "overlay.pdf").write_text("old")
    assert main([*map(str, both), *labels, "--out", str(tmp_path), "--figures", "svg", "--data", "x"]) == 0
    output = capsys.readouterr()
    assert output.out.startswith("overlay.png, overlay.svg are in")
    assert "overlay.pdf are from before" in output.err and "--data and --noise are not used" in output.err
    assert "HD, 14 bins (NOT CONVERGED)" in (tmp_path / "overlay.svg").read_text()
