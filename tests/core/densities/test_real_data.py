import json

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main


@pytest.fixture(scope="module")
def ng15(shared):
    return pta.reduce(pta.read(shared / "data/ng15"))


def test_real_timing_models_fit_a_quadratic(ng15):
    assert all(ng15.fits_quadratic)


@pytest.mark.parametrize("name", ["curn", "hd", "monopole", "dipole", "hd_free"])
def test_likelihood_matches_enterprise(shared, ng15, name):
    reference = json.loads((shared / "reference/enterprise_likelihoods.json").read_text())[f"ng15_{name}"]
    orf, _, free = name.partition("_")
    spectrum = pta.free_spectrum(log10_rho=pta.uniform(-9, -4)) if free else None
    with jax.enable_x64():
        model = pta.build_model(ng15, [pta.red_noise(), pta.common_process(spectrum, orf=orf)], dtype=np.float64)
        values = [model.log_marginal_likelihood(*model.from_named(point)) for point in reference["points"]]
    np.testing.assert_allclose(values, reference["log_likelihood_ratio"], rtol=0, atol=1e-3)


def test_a_binary_matches_enterprise(shared, tmp_path, capsys):
    reference = json.loads((shared / "reference/enterprise_likelihoods.json").read_text())["ng15_hd_cw"]
    (tmp_path / "points.json").write_text(json.dumps(reference["points"]))
    arguments = ["--cw", "--pulsars", ",".join(reference["pulsars"]), "--params", str(tmp_path / "points.json")]
    assert main(["loglike", str(shared / "data/ng15"), *arguments]) == 0
    output = capsys.readouterr()
    np.testing.assert_allclose(json.loads(output.out), reference["log_likelihood_ratio"], rtol=0, atol=1e-3)
    assert "J2043+1711, have the placeholder distance" in output.err


@pytest.mark.parametrize(("form", "free"), [("collapsed", False), ("standardized", False), ("collapsed", True)])
def test_finite_at_prior_draws(shared, form, free):
    common = pta.common_process(pta.free_spectrum(log10_rho=pta.uniform(-15.5, -1)), frequencies=30)
    processes = [pta.red_noise(), common] if free else None
    model = pta.build_model(pta.read(shared / "data/ng15_fourier_products.npz"), processes, form=form)
    evaluate = jax.jit(jax.value_and_grad(model.logdensity, (0, 1)))
    for seed in range(100):
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(evaluate(*model.sample_prior(jax.random.key(seed)))))
