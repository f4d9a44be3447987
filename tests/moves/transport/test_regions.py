"""A common process that may be absent, against quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
import samplers
from bench.quadrature import Grid, Products, correlated, hellings_downs
from ptadensity.workflows.run.sampling.dispatch import background_parameters
from tests.arrays import awkward_array

FREQUENCIES = 3
NOISE = pta.red_noise(frequencies=FREQUENCIES)


def damped(frequencies, span, damping, slope):
    """The default power law, under other names and with an amplitude that runs backwards."""
    law = pta.power_law(log10_A=-14.0, gamma=0.0).log_variance
    return law(frequencies, span, log10_A=-damping, gamma=slope)


def own_spectrum(**options):
    return pta.custom_spectrum(damped, slope=pta.uniform(0, 7), damping=pta.uniform(11, 18), **options)


@pytest.fixture(scope="module")
def array():
    """Loud noise with much the same spectrum in three pulsars, which may be common or each one's own."""
    values = {"red_noise_log10_A": np.array([-13.1, -13.5, -13.9]), "red_noise_gamma": 4.0}
    pulsars = pta.simulate(2, [NOISE], values=values, pulsars=3, cadence_days=60, uncertainty=3e-8).pulsars
    reduction = pta.reduce(pulsars, [NOISE])
    grams = np.array([root.T @ root for root in reduction.roots])
    overlaps = np.array([root.T @ y for root, y in zip(reduction.roots, reduction.projections, strict=True)])
    return reduction, Grid(Products(grams, overlaps, reduction.positions, reduction.span, 2 * FREQUENCIES))


def test_nuts_weighs_the_regions_of_a_user_s_spectrum_with_correlations(array):
    reduction, grid = array
    exact = correlated(grid, hellings_downs(reduction.positions), 4000)
    model = pta.build_model(reduction, [NOISE, pta.common_process(own_spectrum(), frequencies=FREQUENCIES)])
    options = {"transport": model.transport, "jump": model.jump, "keep": lambda position: model.constrain(position)[1]}
    result = samplers.nuts(jax.random.key(0), model.unconstrained_logdensity, **options, fit_steps=1500, progress=False)
    assert result.converged
    assert [share.name for share in result.regions] == ["gw is loud", "gw is faint", "gw is quiet"]
    assert 0.1 < exact.mass_below(-15.5) < 0.9
    for level in (-16.5, -15.5, -14.5):
        assert np.mean(-result.draws["gw_damping"] < level) == pytest.approx(exact.mass_below(level), abs=0.05)


def test_sweeps_weigh_them_too(array):
    reduction, grid = array
    exact = correlated(grid, hellings_downs(reduction.positions), 4000)
    model = pta.build_model(reduction, [NOISE, pta.common_process(own_spectrum(), frequencies=FREQUENCIES)])
    run = pta.analysis.run(model, chains=2, progress=False)
    assert (run.sampler, run.converged) == ("sweeps", True)
    for region in run.record["regions"]:
        assert region["fitted"] == pytest.approx(region["sampled"], abs=0.1)
    for level in (-16.5, -15.5, -14.5):
        assert np.mean(-run.draws["gw_damping"] < level) == pytest.approx(exact.mass_below(level), abs=0.04)


def test_smc_from_the_fit_counts_every_region(array):
    reduction, grid = array
    model = pta.build_model(reduction, [NOISE, pta.common_process(frequencies=FREQUENCIES, orf="curn")])
    options = {"transport": model.transport, "keep": lambda position: model.constrain(position)[1]["gw_log10_A"]}
    result = samplers.smc(jax.random.key(0), model.unconstrained_logdensity, **options, jump=model.jump, progress=False)
    assert result.log_evidence_error < 0.12
    assert result.log_evidence + model.log_offset == pytest.approx(grid.log_evidence, abs=2 * result.log_evidence_error)
    assert np.mean(result.draws < -15.5) == pytest.approx(grid.mass_below(-15.5), abs=0.05)


def build(*common):
    return pta.build_model(awkward_array(2), [NOISE, *common])


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        (own_spectrum(), {"gw_damping": -1}),
        (own_spectrum(amplitude_parameter="damping"), {"gw_damping": -1}),
        (pta.turnover(log10_A=pta.uniform(-18, -11)), {"gw_log10_A": 1}),
        (pta.free_spectrum(log10_rho=pta.uniform(-9, -4)), {"gw_log10_rho": 1}),
        (pta.power_law(log10_A=-15.0), {}),
    ],
)
def test_the_amplitude_is_known_by_what_it_does(spectrum, expected):
    model = build(pta.common_process(spectrum, frequencies=2))
    found = model.hyperparameters.amplitudes
    assert found == {"red_noise_log10_A": 1} | expected
    assert (model.transport.regions is None) == (not expected)


def test_a_user_s_spectrum_has_the_goals_of_a_built_in_one():
    assert background_parameters(build(pta.common_process(own_spectrum(), frequencies=2))) == ["gw_slope", "gw_damping"]
    with pytest.raises(pta.InputError, match="amplitude parameter 'dampng'"):
        own_spectrum(amplitude_parameter="dampng")


def test_each_region_of_two_processes_holds_its_own_start():
    clock = pta.common_process(orf="monopole", frequencies=2, name="clock")
    transport = build(pta.common_process(frequencies=2), clock).transport
    regions = transport.regions
    assert regions.names[2] == "gw is quiet and clock is loud"
    assert len(regions.names) == 4
    point_like = jax.tree.map(np.copy, transport.parameters)
    for table in point_like["eta"].values():
        table[:, 0, 1] = -20
    borders = regions.borders(point_like)
    for index, start in enumerate(regions.starts):
        position, _ = transport.forward(start, jax.tree.map(jnp.asarray, transport.base))
        assert np.argmax(regions.log_membership(borders, position)) == index
