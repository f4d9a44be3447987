"""Several patterns, single frequencies, the pairs' covariance and the p-values, against the time domain."""

import json

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.optstat import dense_draws, optimal
from tests.arrays import write_folder
from tests.commands import refusal
from tests.workflows.optstat import time_domain as td
from tests.workflows.optstat.time_domain import LOUD, PULSARS, RESIDUALS, build

ORFS = ["monopole", "hd", "dipole"]


def joint(orfs, values=LOUD, **options):
    with jax.enable_x64():
        return pta.joint_optimal_statistic(build(), values, orfs, **{"phase_shifts": 0, "gamma": None} | options)


@pytest.mark.parametrize("orfs", [["hd"], ORFS])
def test_the_fit_and_its_null_distribution(orfs):
    fits, (forms, sigmas), null = joint(orfs), td.fitted_forms(LOUD, orfs), td.covariance(LOUD)
    ratios = td.simulated(forms, null, 20_000) / sigmas[:, None]
    for orf, form, sigma, trials in zip(orfs, forms, sigmas, ratios, strict=True):
        fit, snr = fits[orf], RESIDUALS @ form @ RESIDUALS / sigma
        np.testing.assert_allclose([fit.snr[0], fit.sigma[0] / sigma], [snr, 1], atol=1e-5)
        expected = np.sort(np.linalg.eigvals(form @ null / sigma).real)
        np.testing.assert_allclose(fit.null.eigenvalues[0][[0, 1, -2, -1]], expected[[0, 1, -2, -1]], atol=1e-5)
        for p_value, level in [(fit.p_value_gx2, snr), (0.003, fit.null.threshold(0.003))]:
            assert np.mean(trials > level) == pytest.approx(p_value, abs=4 * np.sqrt(p_value * (1 - p_value) / 20_000))


def test_by_frequency():
    fits = joint(ORFS[:2], by_frequency=True)
    template = td.spectrum(LOUD | {"gw_log10_A": 0})[::2]
    for k in range(3):
        forms, sigmas = td.fitted_forms(LOUD, ORFS[:2], np.arange(6) // 2 == k)
        for fit, form, sigma in zip(fits.values(), forms, sigmas, strict=True):
            assert fit.by_frequency.frequencies[k] * td.SPAN == pytest.approx(k + 1)
            assert fit.by_frequency.sigma[0, k] / template[k] / sigma == pytest.approx(1, abs=1e-5)
            assert fit.by_frequency.snr[0, k] == pytest.approx(RESIDUALS @ form @ RESIDUALS / sigma, abs=1e-5)


@pytest.mark.parametrize(("orfs", "background"), [(["dipole", "hd"], "hd"), (["monopole"], "monopole")])
def test_pair_covariance(orfs, background):
    fits = joint(orfs, pair_covariance=True)
    (forms, variances), total = td.pair_forms(LOUD), td.covariance(LOUD, background)
    expected, units = td.covariance_of_forms(forms, total), np.sqrt(np.outer(variances, variances))
    found = fits[background].pair_covariance.matrix
    assert np.abs(expected / units - np.eye(6)).max() > 0.1
    np.testing.assert_allclose(found / units, expected / units, atol=1e-5)
    np.testing.assert_allclose(found / units, np.cov(td.simulated(forms, total, 10_000)) / units, atol=0.08)
    solved = np.linalg.solve(expected / units, td.patterns(orfs).T / np.sqrt(variances)[:, None]).T / np.sqrt(variances)
    errors = np.linalg.inv(solved @ td.patterns(orfs).T)
    amplitudes, sigmas = errors @ solved @ (forms @ RESIDUALS @ RESIDUALS), np.sqrt(np.diag(errors))
    for fit, amplitude, sigma in zip(fits.values(), amplitudes, sigmas, strict=True):
        own = fit.pair_covariance
        np.testing.assert_allclose(
            [own.amplitude_squared[0] / sigma, own.sigma[0] / sigma], [amplitude / sigma, 1], 1e-4
        )


def test_sky_scrambles():
    with pytest.warns(pta.InputWarning, match="monopole has no sky scrambles"):
        fits = joint(["hd", "monopole"], sky_scrambles=2000)
    assert fits["monopole"].p_value_sky is None
    places = np.random.default_rng(1).normal(size=(20_000, 4, 3))
    places /= np.linalg.norm(places, axis=2, keepdims=True)
    skies, true = td.CURVES["hd"]((places @ places.mT)[:, *td.UPPER]), td.patterns(["hd"])[0]
    skies = skies[np.abs(skies @ true) <= 0.1 * np.linalg.norm(skies, axis=1) * np.linalg.norm(true)]
    forms, variances = td.pair_forms(LOUD)
    skies -= np.average(skies, axis=1, weights=1 / variances, keepdims=True)  # what the monopole leaves
    ratios = skies @ (forms @ RESIDUALS @ RESIDUALS / variances) / np.sqrt(skies**2 @ (1 / variances))
    assert fits["hd"].p_value_sky == pytest.approx(np.mean(ratios >= fits["hd"].snr[0]), abs=0.05)
    assert fits["hd"].scrambled_snr.std() == pytest.approx(ratios.std(), rel=0.1)


def test_a_few_dense_draws_stand_for_all():
    draws = LOUD | {"gw_log10_A": np.linspace(-13.9, -13.5, 24)}
    few, every = (joint(["hd"], draws, dense_draws=count, pair_covariance=True)["hd"] for count in (3, 99))
    alone = [joint(["hd"], LOUD | {"gw_log10_A": each})["hd"] for each in draws["gw_log10_A"]]
    assert every.p_value_gx2_averaged == pytest.approx(np.mean([each.p_value_gx2 for each in alone]))
    assert every.p_value_gx2 == pytest.approx(np.mean([each.null.survival(every.snr.mean()) for each in alone]))
    assert (len(few.null.eigenvalues), len(every.null.eigenvalues)) == (3, 24)
    assert few.p_value_gx2_averaged == pytest.approx(every.p_value_gx2_averaged, rel=0.02)
    units = np.outer(few.errors, few.errors)
    np.testing.assert_allclose(few.pair_covariance.matrix / units, every.pair_covariance.matrix / units, atol=0.01)


def test_refusals(monkeypatch):
    for orfs, options, cause in [
        ("hd", {}, "a list of patterns"),
        (["hd", "hd"], {}, "named twice"),
        (["hd", "curn"], {}, "unknown pattern"),
        (["monopole"], {"sky_scrambles": 5}, "no sky scrambles"),
        (["hd"], {"pair_covariance": True, "dense_draws": 0}, "a dense draw"),
    ]:
        with pytest.raises(pta.InputError, match=cause):
            joint(orfs, **options)
    monkeypatch.setattr(dense_draws, "MAX_MODES", 23)
    with pytest.warns(pta.InputWarning, match="a matrix of 24 rows"):
        assert joint(["hd"])["hd"].p_value_gx2 is None
    monkeypatch.setattr(optimal, "pattern_of", lambda orf, positions: np.arange(6.0) * len(orf))
    with pytest.raises(pta.InputError, match="cannot tell hd, dipole apart"):
        joint(["hd", "dipole"])


def test_the_command(tmp_path, capsys):
    (point := tmp_path / "point.json").write_text(json.dumps(LOUD))
    (config := tmp_path / "model.toml").write_text("[noise.red_noise]\nfrequencies = 5\n[common.gw]\nfrequencies = 3\n")
    words = ["optstat", write_folder(PULSARS, tmp_path / "data"), "--config", config, "--params", point]
    words += ["--orf", ",".join(ORFS), "--phase-shifts", 20]
    assert main([*map(str, words), "--gamma", "own", "--by-frequency", "--out", str(tmp_path / "out")]) == 0
    printed, stored = json.loads(capsys.readouterr().out), json.loads((tmp_path / "out/optstat.json").read_text())
    fits = joint(ORFS, pair_covariance=True, by_frequency=True)
    for orf, fit in fits.items():
        assert stored[orf] == printed[orf] | {"snr_draws": pytest.approx(fit.snr)}
        assert printed[orf]["amplitude_squared"] == pytest.approx(fit.amplitude_squared[0], abs=0)
        assert printed[orf]["p_value_gx2"] == pytest.approx(fit.p_value_gx2)
        assert printed[orf]["by_frequency"]["snr"] == pytest.approx(fit.by_frequency.snr[0])
    assert "snr" not in printed
    assert (stored["settings"]["data"], stored["settings"]["by_frequency"]) == (str(tmp_path / "data"), True)
    variances = np.diag(td.covariance_of_forms(td.pair_forms(LOUD)[0], td.covariance(LOUD, "hd")))
    by_angle = np.argsort(-td.COSINES[td.UPPER])  # each pair has a bin to itself
    np.testing.assert_allclose(stored["binned"]["error_with_covariance"], np.sqrt(variances[by_angle]), rtol=1e-4)
    bars = pta.plots.pair_correlations(fits).axes[0].collections[0].get_segments()
    np.testing.assert_allclose(np.ptp(bars, axis=1)[:, 1] / 2, np.sqrt(variances[by_angle]), rtol=1e-4)
    assert main(list(map(str, words))) == 0
    by_default = json.loads(capsys.readouterr().out)
    assert (by_default["gamma"], printed["gamma"]) == (13 / 3, LOUD["gw_gamma"])
    with jax.enable_x64():
        in_library = pta.joint_optimal_statistic(build(), LOUD, phase_shifts=0, dense_draws=0)
    assert by_default["hd"]["snr"] == pytest.approx(in_library["hd"].snr[0])
    assert "two pulsars or more" in refusal(capsys, *words, "--pulsars", PULSARS[0].name)
    assert "the nearest is 'dipole'" in refusal(capsys, *words, "--orf", "hd,dipol")
