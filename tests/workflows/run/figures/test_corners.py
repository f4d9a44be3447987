from dataclasses import replace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity import plots
from tests.made_up_run import RUN

X, Y = np.random.default_rng(1).normal(size=(2, 2, 500))


def run_of(draws, **changes):
    return replace(RUN, draws=draws, headline=tuple(draws), **changes)


def legend_of(figure):
    (legend,) = figure.legends
    return [text.get_text() for text in legend.get_texts()]


def test_each_runs_regions_hold_their_shares_of_its_own_draws():
    runs = {"first": run_of({"x": X, "y": X + Y}), "second": run_of({"y": 3 * Y, "x": 5 + X})}
    figure = plots.overlay(runs)
    outlines = [each for each in figure.axes[1].collections if not each.filled]
    for run, outline in zip(runs.values(), outlines, strict=True):
        points = np.column_stack([run.draws[name].ravel() for name in "xy"])
        shares = [path.contains_points(points).mean() for path in outline.get_paths()]
        assert shares == pytest.approx([0.95, 0.68], abs=0.02)
    assert legend_of(figure) == ["first", "second", "68% region", "95% region"]
    assert figure.axes[1].get_xlim() == figure.axes[0].get_xlim()
    assert figure.axes[1].get_ylim() == figure.axes[2].get_xlim()


def test_a_legend_names_every_kind_of_line():
    run = replace(RUN, truth={"gw_slope": 0.1})
    assert legend_of(plots.corner(run)) == ["posterior", "90% interval", "draws", "true value"]
    assert legend_of(plots.trace(run)) == ["chain 1", "chain 2", "true value"]


def test_an_overlay_says_what_a_run_lacks_and_which_has_not_converged():
    short = run_of({"gw_slope": X}, record={"converged": False})
    assert len(plots.overlay({"a": RUN, "b": short}).axes) == 1
    with pytest.warns(pta.InputWarning, match="'_b' does not sample gw_level"):
        figure = plots.overlay({"$a$": RUN, "_b": short}, ["gw_slope", "gw_level"])
    assert legend_of(figure)[:2] == [r"\$a\$", "_b (NOT CONVERGED)"]


@pytest.mark.parametrize(
    ("runs", "names", "message"),
    [
        ([RUN, RUN], (), "dictionary of runs"),
        ({"a": RUN}, (), "from 2 to 8"),
        ({"a": RUN, "b": run_of({"x": X})}, (), "share no parameter"),
        ({"a": RUN, "b": run_of({"x": X})}, ["x"], "'a' has none of"),
        ({"a": RUN, "b": RUN}, ["gw_slop"], "the nearest is 'gw_slope'"),
    ],
)
def test_an_overlay_refuses_slips(runs, names, message):
    with pytest.raises(pta.InputError, match=message):
        plots.overlay(runs, names)


def test_contours_end_only_at_a_priors_bound():
    """Both fill a box. Only that of x is its prior's."""
    x, y = np.random.default_rng(0).uniform(size=(2, 2, 1500))
    priors = {"x": "Uniform(pmin=0.0, pmax=1.0)", "y": "Uniform(pmin=-9.0, pmax=9.0)"}
    axes = plots.corner(run_of({"x": x, "y": y}, priors=priors)).axes[1]
    (outline,) = [each for each in axes.collections if not each.filled]
    pieces = [piece for level in outline.allsegs for piece in level]
    ends = np.array([piece[i] for piece in pieces if not np.allclose(piece[0], piece[-1]) for i in (0, -1)])
    assert set(ends[:, 0]) == {0, 1}
    assert axes.get_ylim()[0] < np.concatenate(pieces)[:, 1].min()


def test_one_pulsars_corner_has_every_process():
    names = [f"J0000+00_{name}_{key}" for name in ("red_noise", "dm_gp", "chrom_gp", "band") for key in ("gamma", "A")]
    figure = plots.corner(run_of(dict.fromkeys([*names, "J0000+00_L_efac"], X[:, :20])))
    assert len(figure.axes) == 8 * 9 // 2
