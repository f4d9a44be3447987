import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.pulsars.noise.noise_dictionary import dictionary_covariance
from tests import dense
from tests.arrays import awkward_pulsar
from tests.timing_files import red_noise_likelihoods

PULSARS = [awkward_pulsar(i, name, equad="log10_tnequad") for i, name in enumerate(["J1713+0747", "J1713+0747ao"])]
# Their own values are other ones, under the other formula.
STALE = [replace(p, noise=awkward_pulsar(9, p.name).noise) for p in PULSARS]
PAL2 = {"efac": "efac", "log10_tnequad": "equad", "log10_ecorr": "jitter_q"}


def pal2_lines(pulsar, layout="{} {}"):
    pairs = [
        (f"{theirs}-{b}", pulsar.noise[f"{pulsar.name}_{b}_{ours}"])
        for b in ("L-wide_A.1", "430_B")
        for ours, theirs in PAL2.items()
    ]
    return [layout.format(*pair) for pair in [*pairs, ("RN-Amplitude", -13.8)]]


def assert_noise(found):
    for pulsar, expected in zip(found, PULSARS, strict=False):
        noise = dictionary_covariance(pulsar)
        total = noise.diagonal
        np.testing.assert_allclose(total, np.diag(dense.white_covariance(expected)), rtol=1e-12)


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\n\n", "\r"]),
    st.sampled_from(["{} {}", "  {}\t{}  ", '{} "{}"', "{},{}", "{}; {}", "{} = {} # fitted", '"{}","{}"']),
    st.sampled_from(["_noise.txt", ".TXT"]),
)
def test_a_folder_of_pal2_files_as_people_save_them(tmp_path_factory, encoding, line_end, layout, suffix):
    folder = tmp_path_factory.mktemp("noise")
    for pulsar in PULSARS:
        (folder / f"{pulsar.name}{suffix}").write_bytes(line_end.join(pal2_lines(pulsar, layout)).encode(encoding))
    (folder / "B1855+09_noise.txt").write_text("efac-430_B 99")
    (folder / "README.txt").write_bytes(b"Fitted by Jos\xe9")
    (folder / f"._{PULSARS[0].name}.txt").write_text("efac-430_B 99")
    assert_noise(pta.as_pulsars(STALE, noise=folder))


def test_a_dictionary_with_extras_and_quoted_numbers(tmp_path):
    values = {f"{key} ": str(x) for pulsar in PULSARS for key, x in pulsar.noise.items()}
    values |= {"B1855+09_430_ASP_efac": None, "J1713+0747_red_noise_gamma": -3, "J1713+0747_gone_efac": 2}
    (tmp_path / "noise.JSON").write_text(json.dumps(values), "utf-16")
    for noise in (tmp_path, tmp_path / "noise.JSON", values):
        assert_noise(pta.as_pulsars(STALE, noise=noise))


def test_a_pulsar_that_the_file_lacks_keeps_its_own_values_with_a_warning():
    with pytest.warns(pta.InputWarning, match=r"J1713\+0747ao, whose own"):
        assert_noise(pta.as_pulsars([STALE[0], PULSARS[1]], noise=PULSARS[0].noise))


def test_a_backend_that_the_file_lacks_is_not_filled_in():
    partial = {key: x for key, x in PULSARS[0].noise.items() if "430" not in key}
    with pytest.raises(pta.InputError, match="backend '430_B' has no noise values"):
        pta.reduce(pta.as_pulsars(STALE[:1], noise=partial))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"noise.txt": "efac-430_B 1"}, "do not say whose"),
        ({"J1713+0747.txt": "efac-430_B 1,5"}, "line 1: the value must be a finite number, not '1,5'"),
        ({"J1713+0747.txt": "efac-430_B 1 0.1"}, "must be a finite number"),
        ({"J1713+0747.txt": "efac-430_B 1\nefac-430_B 2"}, "line 1, but 2.0 in .*line 2"),
        ({"J1713+0747.txt": "efac-430_B 1", "a.json": '{"J1713+0747_430_B_efac": 2}'}, "but 2 in .*a.json"),
        ({f"{n}.json": f'{{"J1713+0747_red_components": {n}}}' for n in (10, 50)}, "is 10 in .* but 50"),
        ({"B1855+09.txt": "efac-430_B 1"}, "no white-noise values for these pulsars"),
    ],
)
def test_ambiguous_files(tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(pta.InputError, match=message):
        pta.as_pulsars(STALE, noise=tmp_path)


def test_a_lone_pal2_file_is_not_taken_for_a_lone_pulsar_s(tmp_path):
    (tmp_path / "B1855_noise.txt").write_text("\n".join(pal2_lines(PULSARS[0])))
    with pytest.raises(pta.InputError, match="do not say whose"):
        pta.as_pulsars(STALE[:1], noise=tmp_path / "B1855_noise.txt")


def test_the_nine_year_pulsar_with_its_pal2_file_agrees_with_enterprise(shared):
    folder = shared / "data/originals"
    pulsars = pta.read(folder / "B1855+09_NANOGrav_9yv1.t2.feather", noise=folder / "B1855+09_noise.txt")
    assert red_noise_likelihoods(pulsars) == pytest.approx([10.272246, -1.440183, 8.644535], abs=1e-5)
