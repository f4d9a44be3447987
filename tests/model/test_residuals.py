"""Other residuals in a model, against the dense calculation on those residuals."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import ptadensity as pta
from ptadensity.core.assembly import residuals as module
from tests import dense
from tests.arrays import awkward_array

PULSARS, RED, COMMON = awkward_array(), 11, 3
PULSARS[2] = replace(PULSARS[2], design_matrix=PULSARS[2].design_matrix[:, [0, 1, 2, 3, 1]])  # rank-deficient
PROCESSES = [pta.red_noise(frequencies=RED), pta.common_process(frequencies=COMMON)]
ETA = {"gw_log10_A": -13.5, "gw_gamma": 4.0, "red_noise_log10_A": np.full(4, -13.0), "red_noise_gamma": np.full(4, 3.0)}


def other_residuals(seed):
    """With a large part that the timing model absorbs."""
    random = np.random.default_rng(seed)
    return [replace(p, residuals=1e-6 * random.normal(size=len(p.toas)) + 1e-3) for p in PULSARS]


def dense_marginal(pulsars, delays=0.0):
    matrix, phi = dense.ng15_like(pulsars, ETA, RED, COMMON)
    return dense.log_ratio(pulsars, matrix @ phi @ matrix.T, delays)


@pytest.fixture(scope="module")
def precise():
    with jax.enable_x64():
        return pta.build_model(PULSARS, PROCESSES, dtype=np.float64)


@given(seed=st.integers(0, 10**6))
def test_the_likelihood_is_that_of_the_new_residuals(precise, seed):
    pulsars = other_residuals(seed)
    with jax.enable_x64():
        model = precise.with_residuals([pulsar.residuals for pulsar in pulsars])
        assert float(model.log_marginal_likelihood(ETA, {})) == pytest.approx(dense_marginal(pulsars), abs=1e-6)


def test_only_the_first_call_factors_anything(monkeypatch):
    model = pta.build_model(PULSARS, PROCESSES)
    first = model.with_residuals(other_residuals(0))
    monkeypatch.setattr(module, "directions_of", None)
    again = first.with_residuals({pulsar.name: pulsar.residuals for pulsar in PULSARS[::-1]})
    assert jax.tree.structure(again) == jax.tree.structure(model)
    np.testing.assert_allclose(again.projections, model.projections, atol=1e-5)


def wave(times, pulsar):
    return 1e-6 * jnp.sin(times / 2e7)


@pytest.mark.parametrize("max_frequency", [1e-8, None], ids=["in the tapered basis", "at the TOAs"])
def test_with_a_signal(max_frequency):
    seeing = [pulsar.name for pulsar in PULSARS[1:]]
    signal = pta.custom_signal(wave, {}, name="wave", max_frequency=max_frequency, pulsars=seeing)
    pulsars = other_residuals(0)
    delays = np.concatenate([1e-6 * np.sin((p.toas - 53000 * 86400) / 2e7) * (p.name in seeing) for p in pulsars])
    with jax.enable_x64():
        model = pta.build_model(PULSARS, [*PROCESSES, signal], dtype=np.float64)
        other = model.with_residuals(pulsars)
        assert float(other.log_marginal_likelihood(ETA, {})) == pytest.approx(dense_marginal(pulsars, delays), abs=1e-4)
    assert jax.tree.structure(other) == jax.tree.structure(model)
    with pytest.raises(pta.InputError, match="use with_residuals"):
        model.with_projections(model.projections)


def test_an_injection_into_reduced_data():
    """Adding R a to y is adding F a to the residuals."""
    matrix = block_diag(*(dense.basis(pulsar, dense.array_span(PULSARS), RED) for pulsar in PULSARS))
    coefficients = 1e-7 * np.random.default_rng(0).normal(size=(4, 2 * RED))
    added = np.split(matrix @ coefficients.ravel(), np.cumsum([len(pulsar.toas) for pulsar in PULSARS])[:-1])
    pulsars = [replace(pulsar, residuals=pulsar.residuals + more) for pulsar, more in zip(PULSARS, added, strict=True)]

    @jax.jit
    def injected(model):
        projections = model.projections + jnp.einsum("prc,pc->pr", model.roots, coefficients)
        return model.with_projections(projections).log_marginal_likelihood(ETA, {})

    model = pta.build_model(pta.reduce(PULSARS, PROCESSES), PROCESSES)
    assert injected(model) == pytest.approx(dense_marginal(pulsars), abs=2e-3)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_noise_in_the_rows_that_a_pulsar_lacks_changes_nothing(form):
    model = pta.build_model(PULSARS, PROCESSES, form=form)
    empty = ~np.asarray(model.roots).any(axis=2)
    assert empty[1].sum() > 11  # all of its second band
    filled = model.with_projections(model.projections + 3.0 * empty)
    point = jax.tree.map(np.zeros_like, model.transport.base["z"]), ETA, {}
    expected = float(model.logdensity(*point)) + model.log_offset
    assert filled.logdensity(*point) + filled.log_offset == pytest.approx(expected, abs=1e-3)


def test_refusals():
    model, vectors = pta.build_model(PULSARS, PROCESSES), [pulsar.residuals for pulsar in PULSARS]
    noisier = replace(PULSARS[0], noise=PULSARS[0].noise | {"J0000+00_430_B_efac": 2.0})
    cases = {
        "each of the model's 4 pulsars": [vectors[:3], {"J0000+00": vectors[0]}, 1.0],
        "unknown pulsar 'J9999'": [{"J9999": vectors[0]}],
        "J0000.00: its residuals must be": [[vectors[0][1:], *vectors[1:]], [vectors[0] * np.nan, *vectors[1:]]],
        "in the model's order": [PULSARS[::-1]],
        "in its toas": [[replace(PULSARS[0], toas=PULSARS[0].toas + 1), *PULSARS[1:]]],
        "in its white noise": [[noisier, *PULSARS[1:]]],
    }
    for message, inputs in cases.items():
        for residuals in inputs:
            with pytest.raises(pta.InputError, match=message):
                model.with_residuals(residuals)
    with pytest.raises(pta.InputError, match="use with_projections"):
        jax.eval_shape(model.with_residuals, vectors)
    with pytest.raises(pta.InputError, match="must have shape"):
        model.with_projections(np.zeros((3, 3)))
    for without_toas in (pickle.loads(pickle.dumps(model)), pta.build_model(pta.reduce(PULSARS), PROCESSES)):
        with pytest.raises(pta.InputError, match="holds no TOAs"):
            without_toas.with_residuals(vectors)


def test_what_has_changed_since_the_model_was_built_is_not_used():
    pulsars, edge = awkward_array(1), [4.7e9]
    pulsars[0] = replace(pulsars[0], flags={"B": np.resize(["10CM", "40CM"], len(pulsars[0].toas))})
    step = pta.custom_process(lambda p: (p.toas > edge[0])[:, None], {}, log_variance=lambda x: -28.0, name="step")
    terms = [step, pta.red_noise(frequencies=2, selection=pta.select_toas(flags={"B": "10CM"}))]
    first, second, third = (pta.build_model(pulsars, terms) for _ in range(3))
    vectors = [pulsars[0].residuals]

    pulsars[0].uncertainties[:] *= 2
    np.testing.assert_allclose(first.with_residuals(vectors).projections, first.projections, atol=1e-5)
    pulsars[0].uncertainties[:] /= 2
    with pytest.raises(pta.InputError, match="in its selected TOAs"):
        first.with_residuals([replace(pulsars[0], flags={"B": np.roll(pulsars[0].flags["B"], 1)})])
    edge[0] = 4.8e9
    with pytest.raises(pta.InputError, match="same matrix at every call"):
        second.with_residuals(vectors)
    edge[0] = 4.7e9
    pulsars[0].design_matrix[:, 2] = 0
    with pytest.raises(pta.InputError, match="changed since the model was built"):
        third.with_residuals(vectors)
