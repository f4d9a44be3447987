import numpy as np
import pytest

import ptadensity as pta
from tests.arrays import awkward_pulsar, write_folder
from tests.timing_files import NAME, NOISE, PAR, red_noise_likelihoods, write_pair

pytest.importorskip("pint.models")


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return (folder := tmp_path_factory.mktemp("pair")), write_pair(folder)


def test_a_pair_gives_the_residuals_that_it_was_made_with(pair):
    (pulsar,), residuals = pta.read(pair[0], noise=NOISE), pair[1]
    np.testing.assert_allclose(pulsar.residuals, residuals - residuals.mean(), atol=3e-9)
    ra, dec = np.radians([15.5, 3 + 4 / 60])
    np.testing.assert_allclose(pulsar.position, [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    np.testing.assert_allclose(pulsar.radio_frequencies, np.where(pulsar.backends == "low", 800, 1400), rtol=2e-4)
    np.testing.assert_allclose(pulsar.uncertainties, 1e-6)
    assert pulsar.design_matrix.shape == (60, 6)
    assert pta.reduce([pulsar]).fits_quadratic == (True,)


def test_the_likelihood_is_enterprise_s(pair):
    assert red_noise_likelihoods(pta.read(pair[0], noise=NOISE)) == pytest.approx([10.3228, 25.2738, 1.6909], abs=0.01)


def test_a_release_s_two_folders_saved_on_windows(pair, tmp_path):
    for file in pair[0].iterdir():
        (tmp_path / file.suffix[1:]).mkdir()
        (tmp_path / file.suffix[1:] / file.name.upper()).write_text(file.read_text(), "utf-16", newline="\r\n")
    np.testing.assert_array_equal(pta.read(tmp_path)[0].residuals, pta.read(pair[0] / f"{NAME}.par")[0].residuals)


def test_a_jump_in_an_included_file_is_marginalized_beside_the_par_file_s_own(pair, tmp_path):
    header, *rows = (line for line in next(pair[0].glob("*.tim")).read_text().splitlines() if not line.startswith("C "))
    (tmp_path / "a.par").write_text(f"{PAR}JUMP MJD 53000 54000 0 1\n")
    (tmp_path / "a.tim").write_text(f"{header}\nINCLUDE part.txt\n", "utf-8-sig")
    (tmp_path / "part.txt").write_text("\n".join([header, *rows[:30], "JUMP", *rows[30:], "JUMP", ""]))
    (pulsar,) = pta.read(tmp_path)
    steps = [tuple(column != 0) for column in pulsar.design_matrix.T if len(set(np.sign(column))) == 2]
    assert pulsar.design_matrix.shape == (60, 8)
    assert tuple(np.arange(60) >= 30) in steps
    assert tuple(pulsar.toas < 54000 * 86400) in steps


def test_files_are_paired_by_their_pulsar_and_none_is_left_out_in_silence(pair, tmp_path):
    (tmp_path / "ng_J0505+0606.par").write_text(PAR.replace(NAME, "J0505+0606"))
    (tmp_path / f"ng_{NAME}.tim").write_text(next(pair[0].glob("*.tim")).read_text())
    with pytest.raises(pta.InputError, match=r"needs one \.par file"):
        pta.read(tmp_path)
    for file in list(tmp_path.iterdir()):
        (folder := tmp_path / file.suffix[1:]).mkdir()
        file.rename(folder / file.name)
    (tmp_path / f"par/ng_{NAME}.gls.par").write_text(PAR)
    with pytest.warns(pta.InputWarning, match=r"J0505\+0606\.par: it has no tim file"):
        assert [p.name for p in pta.read(write_folder([awkward_pulsar(0, "B1")], tmp_path))] == ["B1", NAME]


@pytest.mark.parametrize(
    ("par", "change", "message"),
    [
        (None, str, r"needs one \.par file"),
        ("nonsense", str, r"a\.par: it has no PSR line"),
        (f"{PAR}BINARY NONE\n", str, r"a\.par: line 15: PINT cannot use it"),
        (PAR, lambda text: text.replace("-f ", "-pp_dm 10 -f "), "pp_dme is missing"),
    ],
)
def test_bad_pairs(pair, tmp_path, par, change, message):
    (tmp_path / "a.tim").write_text(change(next(pair[0].glob("*.tim")).read_text()))
    if par:
        (tmp_path / "a.par").write_text(par)
    with pytest.raises(pta.InputError, match=message):
        pta.read(tmp_path)
