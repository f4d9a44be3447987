import os
from xml.etree import ElementTree

import matplotlib
import pytest

import ptadensity as pta
from ptadensity import plots
from ptadensity.workflows.shared.figures.style import new_figure
from tests.commands import refusal


def small_figure():
    figure = new_figure(1, 1)
    figure.text(0, 0, r"$\gamma$")
    return figure


def test_the_formats_are_what_they_say_and_the_same_each_time_and_no_setting_changes(tmp_path):
    before = repr(matplotlib.rcParams)
    png, pdf, svg = plots.save(small_figure(), tmp_path / "a.b.png", ["SVG", "png", "pdf"])
    assert [path.name for path in (png, pdf, svg)] == ["a.b.png", "a.b.pdf", "a.b.svg"]
    assert png.read_bytes().startswith(b"\x89PNG")
    assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
    assert ElementTree.parse(svg).getroot().tag.endswith("svg")
    again = plots.save(small_figure(), tmp_path / "again.png", "pdf,svg")
    assert [path.read_bytes() for path in again] == [path.read_bytes() for path in (png, pdf, svg)]
    assert repr(matplotlib.rcParams) == before


def test_nothing_is_overwritten_unasked_and_nothing_is_half_written(tmp_path):
    (tmp_path / "a.svg").write_text("mine")
    with pytest.raises(pta.InputError, match=r"a\.svg: already exists"):
        plots.save(small_figure(), tmp_path / "a.png", ["svg"])
    assert (os.listdir(tmp_path), (tmp_path / "a.svg").read_text()) == (["a.svg"], "mine")
    plots.save(small_figure(), tmp_path / "a.png", ["svg"], replace=True)
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_slips_are_refused_before_any_work(tmp_path, capsys):
    with pytest.raises(pta.InputError, match=r"must end in \.png"):
        plots.save(small_figure(), tmp_path / "a.pdf")
    for command in (["run", "x"], ["compare", "x"], ["noise", "x"], ["demo"], ["plot", "x"]):
        assert "cannot be written as 'eps'" in refusal(capsys, *command, "--out", tmp_path, "--figures", "pdf,eps")
    with pytest.raises(pta.InputError, match="figures needs out"):
        pta.analysis.fit_noise([], figures=["pdf"])
    assert os.listdir(tmp_path) == []
