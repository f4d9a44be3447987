from dataclasses import replace

import numpy as np
import pytest

from ptadensity.cli.main import main
from ptadensity.workflows.run.figures import chains
from ptadensity.workflows.run.storage import folder as results
from ptadensity.workflows.run.storage.stored import read_run
from tests.made_up_run import NAMES, RUN


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A run's files, without its figures."""
    with monkeypatch.context() as patch:
        patch.setattr(results, "WRITERS", {k: v for k, v in results.WRITERS.items() if not k.endswith(".png")})
        return results.write_folder(RUN, tmp_path / "run", {}, replace=False)


def last_trace(folder):
    axes = chains.trace(read_run(folder)).axes[-1]
    return axes.get_title("left"), np.array([line.get_ydata() for line in axes.lines])


def test_a_redrawn_trace_shows_the_log_posterior(folder):
    (folder / "chain_1.txt").unlink()  # as in the first release's folders
    title, values = last_trace(folder)
    assert title.startswith("log-posterior")
    np.testing.assert_allclose(values, RUN.log_posterior, rtol=1e-9)
    np.testing.assert_allclose(read_run(folder).log_likelihood, RUN.log_likelihood, rtol=1e-9)


@pytest.mark.parametrize("end", ["\t\n", "\t1\t\n"])
def test_a_blank_column_does_not_shift_the_others(folder, end):
    path = folder / "chain_1.0.txt"
    path.write_text(path.read_text().replace("\t1\n", end))
    np.testing.assert_allclose(read_run(folder).log_posterior, RUN.log_posterior, rtol=1e-9)


@pytest.mark.parametrize("damage", [lambda rows: [], lambda rows: rows[:-1], lambda rows: rows[::-1]])
def test_without_its_chain_file_a_trace_calls_lp_by_its_name(folder, damage):
    path = folder / "chain_1.0.txt"
    path.write_text("".join(damage(path.read_text().splitlines(keepends=True))))
    title, values = last_trace(folder)
    assert title.startswith("lp")
    np.testing.assert_array_equal(values, RUN.statistics["lp"])


def test_the_chain_has_both_its_names_after_a_move_a_rewrite_or_without_links(folder, monkeypatch):
    def no_links(*arguments):
        raise PermissionError

    moved = folder.rename(folder.with_name("moved"))
    np.testing.assert_allclose(np.loadtxt(moved / "chain_1.txt")[:, -4], RUN.log_posterior.ravel(), rtol=1e-9)
    monkeypatch.setattr(results, "WRITERS", {k: v for k, v in results.WRITERS.items() if k.startswith("chain")})
    for shift in (1, 2):
        results.write_folder(replace(RUN, log_posterior=RUN.log_posterior + shift), moved, {}, replace=True)
        for name in ("chain_1.txt", "chain_1.0.txt"):
            np.testing.assert_allclose(np.loadtxt(moved / name)[:, -4], RUN.log_posterior.ravel() + shift, rtol=1e-9)
        monkeypatch.setattr(type(moved), "symlink_to", no_links)
    assert not (moved / "chain_1.txt").is_symlink()


def test_a_spectrum_with_other_names_is_redrawn_without_its_data(folder, capsys):
    assert read_run(folder).headline == NAMES
    assert main(["plot", str(folder)]) == 0
    output = capsys.readouterr()
    assert output.out.startswith("corner.png, trace.png are in")
    assert output.err == ""
