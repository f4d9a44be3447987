import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
from ptadensity import plots
from ptadensity.workflows.run.storage.figures import model_writers
from tests.arrays import awkward_array
from tests.made_up_run import NOISE, RUN


@pytest.mark.parametrize(("centre", "width"), [(-14.2, 0.3), (-7.8, 1e-3), (3e-15, 2e-16), (0, 1e-9), (4e8, 1e7)])
def test_a_corner_plot_states_an_interval_in_any_unit(centre, width):
    values = centre + width * NOISE[0]
    title = plots.corner(replace(RUN, draws={"x": values}), ["x"]).axes[0].get_title()
    median, below, above, *power = map(
        float, re.findall(r"[-+]?[\d.]+", title.replace("10^", "").removesuffix("(90%)"))
    )
    stated = np.array([median + below, median, median + above]) * 10.0 ** sum(power)
    np.testing.assert_allclose(stated, np.quantile(values, [0.05, 0.5, 0.95]), rtol=0, atol=0.1 * width)


@pytest.mark.parametrize("unit", [1e-9, 100.0])
def test_a_users_free_spectrum_fills_its_figure_in_any_unit(unit):
    spectrum = pta.custom_spectrum(
        lambda frequencies, span, rms: 2 * jnp.log(rms / unit * 1e-7),
        per_frequency="rms",
        rms=pta.uniform(unit, 9 * unit),
    )
    model = pta.build_model(awkward_array(2), [pta.common_process(spectrum, orf="curn", frequencies=2)])
    assert list(model_writers(model)) == ["spectrum.png"]
    draws = {f"gw_rms_{k}": unit * np.linspace(1, 9, 200) for k in range(2)}
    (axes,) = plots.spectrum(model, draws).axes
    assert np.array(axes.get_ylim()) / unit == pytest.approx([1, 9], abs=0.1)
    heights = axes.collections[0].get_paths()[0].vertices[:, 1] / unit
    assert (heights.min(), heights.max()) == pytest.approx((1, 9), abs=0.1)


@pytest.mark.parametrize("draw", [plots.corner, plots.trace])
def test_figures_of_a_run_say_if_it_has_not_converged_and_refuse_a_slip(draw):
    assert draw(RUN).get_suptitle() == ""
    assert draw(replace(RUN, record={"converged": False}), ["gw_slope"]).get_suptitle() == "NOT CONVERGED"
    with pytest.raises(pta.InputError, match="the nearest is 'gw_slope'"):
        draw(RUN, ["gw_slop"])


def test_a_reconstruction_shows_a_process_only_at_the_toas_that_it_selects():
    pulsar = awkward_array(1)[0]
    early = pulsar.toas < np.median(pulsar.toas)
    pulsar = replace(pulsar, flags={"era": np.where(early, "early", "late")})
    noise = pta.red_noise(frequencies=2, selection=pta.select_toas(flags={"era": "early"}))
    model = pta.build_model([pulsar], [noise])
    positions = jax.vmap(model.prior_position)(jax.random.split(jax.random.key(0), 5))
    figure = plots.reconstruction(pta.reconstruct(jax.random.key(1), model, positions), pulsar)
    whole, own = (axes.lines[0].get_xdata() * 86400 for axes in figure.axes)
    assert whole.max() == pytest.approx(pulsar.toas.max(), abs=1e6)
    assert own.max() == pytest.approx(pulsar.toas[early].max(), abs=1e6)
