"""PINT and tempo2 on the same files. The TOAs are at the geocentre, so that neither needs a network."""

import re
import subprocess
import sys
import threading
from decimal import Decimal

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.files import par_tim
from ptadensity.inputs.files.timing import child, for_tempo2, pint_worker

pytest.importorskip("pint.models")

SPIN = 20.0  # Hz
PAR = f"""PSRJ J0102+0304
RAJ 01:02:00 1
DECJ -03:04:00 1
F0 {SPIN} 1
F1 -1e-15 1
PEPOCH 56000
DM 10 1
EPHEM builtin
CLK TT(TAI)
NE_SW 0
PLANET_SHAPIRO N
CORRECT_TROPOSPHERE N
"""
TCB = f"{PAR}EPHVER 5\n"
TDB = f"{PAR}UNITS TDB\n"
COUNT = 40
DAYS = np.sort(np.random.default_rng(0).uniform(55000, 57000, COUNT))
TOAS = [
    f" obs{i} {(700, 1400, 3000)[i % 3]} {day:.13f} {1 + i % 2} coe -f {'AB'[i % 2]} -j X{i % 4} -j Y{i % 5}"
    for i, day in enumerate(DAYS)
]
ORBIT = "BINARY T2\nPB 12.3 1\nA1 2.2 1\n"
CIRCULAR = f"{ORBIT}TASC 56000.1 1\nEPS1 1e-5 1\nEPS2 -2e-5 1\n"
ECCENTRIC = f"{ORBIT}T0 56000.1 1\nOM 100 1\nECC 0.01 1\n"


def has_tempo2():
    try:
        return bool(for_tempo2.find_tempo2())
    except pta.InputError:
        return False


needs_tempo2 = pytest.mark.skipif(not has_tempo2(), reason="tempo2 is not installed, or TEMPO2 is not set")


def write(folder, par=TCB, toas=TOAS, stem="a"):
    (folder / f"{stem}.par").write_text(par)
    (folder / f"{stem}.tim").write_text("\n".join(["FORMAT 1", *toas]))
    return folder / f"{stem}.par"


def read(folder, par=TCB, toas=TOAS, package="pint", **options):
    ephemeris = "DE440" if package == "tempo2" else None
    return pta.read(write(folder, par, toas), timing_package=package, ephemeris=ephemeris, **options)[0]


def changed(**lines):
    """The TOAs, with text before (`before7`) or after (`after7`) some of them."""
    return [f"{lines.get(f'before{i}', '')}\n{toa} {lines.get(f'after{i}', '')}" for i, toa in enumerate(TOAS)]


def spread(seconds):
    """The range of some residuals, whose whole turns and mean do not count."""
    return np.ptp(((seconds - seconds[0]) * SPIN + 0.5) % 1) / SPIN


def span(design):
    design = design[:, design.any(axis=0)]
    vectors, sizes, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    return vectors[:, sizes > 1e-10]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    packages = ["pint", "tempo2"] if has_tempo2() else ["pint"]
    return {package: read(tmp_path_factory.mktemp("plain"), package=package) for package in packages}


@needs_tempo2
@pytest.mark.parametrize(
    "lines",
    [
        "JUMP -j X1 1e-5 1\nJUMP -j Y2\nJUMP FREQ 700 1400 2e-5\nJUMP MJD 55000 55500 3e-5 1\nJUMP NAME s1 4e-5 0\n"
        "FDJUMPDM -f A 1e-3 1\nFD2 1e-5 1\nDM2 1e-3 1\nDM_SERIES POLY\nGLEP_1 56100\nGLF0_1 1e-9 1\nTRACK -2\n",
        f"{CIRCULAR}H3 1e-6 1\nSTIG 0.7 1\nPBDOT 1.5 1\nEPS1DOT 1e-14\n",
        f"{ECCENTRIC}M2 0.3\nSINI KIN\nKIN 70\nKOM 40\nPMRA 10\nPMDEC -20\nPX 1\nOMDOT 0.01 1\n",
    ],
)
def test_par_lines_do_the_same_in_both(plain, tmp_path, lines):
    """PINT's own ephemeris is off by tens of microseconds, so the lines' effects are compared."""
    both = {package: read(tmp_path, TCB + lines, package=package) for package in plain}
    effects = [both[package].residuals - plain[package].residuals for package in plain]
    assert spread(effects[0]) > 1e-5
    assert spread(effects[0] - effects[1]) < 5e-8
    first, second = (span(pulsar.design_matrix) for pulsar in both.values())
    assert first.shape == second.shape
    assert np.linalg.norm(first - second @ (second.T @ first), 2) < 0.01


@needs_tempo2
def test_both_give_the_same_sky_and_solar_system(plain):
    for field, tolerance in {"position": 1e-9, "pos_t": 1e-9, "sunssb": 0.01, "site_toas": 1e-3}.items():
        np.testing.assert_allclose(getattr(plain["pint"], field), getattr(plain["tempo2"], field), 0, tolerance)
    ours, theirs = (plain[package].planetssb[:, :8] for package in plain)
    assert (np.linalg.norm(ours - theirs, axis=2) < 1e-3 * np.linalg.norm(ours, axis=2)).all()
    np.testing.assert_allclose(plain["pint"].radio_frequencies, plain["tempo2"].radio_frequencies, 1e-7)
    assert spread(plain["pint"].residuals - plain["tempo2"].residuals) < 1e-4


@needs_tempo2
def test_tim_commands_and_constraints_give_what_the_tempo2_program_prints(tmp_path):
    program = for_tempo2.find_tempo2().library.parent.parent / "bin/tempo2"
    if not program.exists():
        pytest.skip("the tempo2 program is not beside its library")
    toas = changed(
        before3="EQUAD 2\nEFAC 1.5\nTIME 1e-3",
        before9="T2EFAC -f A 2\nT2EQUAD -j Y1 3\nGLOBAL_EFAC 1.1\nSKIP",
        before12="NOSKIP\nFMIN 800\nEFLOOR 3.5",
        before20="FMIN -1\nSIGMA 4\nPHASE 1",
        before22="PHASE -1",
        before38="END",
        after5="-addsat 1",
        after6="-padd 0.1 -padd 0.1 -radd 1e-4",
        after7="-to -1e-4 -dmo 0.01",
    )
    knots = "".join(f"DMOFF {day} 0 0\n" for day in range(55000, 57100, 200))
    knots += "CONSTRAINT_EFACTOR 1e11\n"  # with its own weight, 1e15, tempo2's fit has 1% of round-off
    par = TCB.replace("builtin", "DE440").replace("DM 10 1", "DM 10") + "MODE 1\nSTART 55050 1\nJUMP -j X1 1e-5 1\n"
    (pulsar,) = pta.read(write(tmp_path, f"{par}DMMODEL DM 1\n{knots}CONSTRAIN DMMODEL\n", filter(None, toas)))
    subprocess.run([program, "-npsr", "1", "-writeres", "-f", "a.par", "a.tim"], cwd=tmp_path, capture_output=True)
    _, residuals, whitened = np.loadtxt(tmp_path / "prefit.res").T
    np.testing.assert_allclose(pulsar.residuals / pulsar.uncertainties, whitened, 0, 1e-5 * np.abs(whitened).max())
    np.testing.assert_allclose(pulsar.uncertainties, residuals / whitened, 2e-5)
    basis = span(pulsar.design_matrix / pulsar.uncertainties[:, None])
    fitted = np.loadtxt(tmp_path / "postfit.res")[:, 2]
    np.testing.assert_allclose(whitened - basis @ (basis.T @ whitened), fitted, 0, 1e-5 * np.abs(whitened).max())


def test_shifts_and_jumps_with_pint(plain, tmp_path):
    toas = changed(after2="-addsat 1e-4", after3="-to 1e-4 -to 1e-4", after4="-padd .01 -radd 1e-4 -phase 0.3 -pn 7")
    pulsar = read(tmp_path, f"{TCB}JUMP -j X1 1e-5 1\nF0 {SPIN} 1\nFINISH {DAYS[-2]:.13f} 1\n", toas)
    expected = 1e-5 * (np.arange(COUNT - 1) % 4 == 1)
    expected[2:5] += [1e-4, 2e-4, 0.01 / SPIN + 1e-4]
    assert spread(pulsar.residuals - plain["pint"].residuals[:-1] - expected) < 3e-8


def test_pulse_numbers_count_only_with_a_track_line(tmp_path):
    numbered = [f"{toa} -pn {round((day - DAYS[0]) * 86400 * SPIN)}" for toa, day in zip(TOAS, DAYS, strict=True)]
    with pytest.warns(pta.InputWarning, match="count only with TRACK -2"):
        assert np.ptp(read(tmp_path, TDB, numbered).residuals) < 1 / SPIN
    # These numbers leave out the light's 1000 s across the Earth's orbit.
    assert np.ptp(read(tmp_path, f"{TDB}TRACK -2\n", numbered).residuals) == pytest.approx(990, abs=30)


def test_every_toa_may_lie_between_jump_commands(tmp_path):
    pulsar = read(tmp_path, TDB, ["JUMP", *TOAS[:9], "JUMP", "JUMP", *TOAS[9:], "JUMP"])
    basis, step = span(pulsar.design_matrix), np.arange(COUNT) < 9
    assert basis.shape == (COUNT, 7)
    np.testing.assert_allclose(basis @ (basis.T @ step), step, atol=1e-6)


def test_units_that_are_not_stated_are_those_that_fit(plain, tmp_path):
    exact = [
        toa.replace(toa.split()[2], f"{Decimal(toa.split()[2]) - Decimal(residual) / 86400:.16f}")
        for toa, residual in zip(TOAS, plain["pint"].residuals, strict=True)
    ]
    assert np.ptp(read(tmp_path, PAR, exact).residuals) < 1e-5
    rate = 1.550519768e-8  # by which TCB runs fast
    in_tdb = PAR.replace(f"F0 {SPIN}", f"F0 {SPIN / (1 - rate)!r}")
    with pytest.warns(pta.InputWarning, match="no UNITS line, and is read in TDB"):
        assert np.ptp(read(tmp_path, in_tdb, exact).residuals) < 1e-5


@pytest.mark.parametrize(
    ("par", "toas", "place"),
    [
        *[
            (f"{TCB}{line}\n", TOAS, "par: line 14")
            for line in ("DMMODEL DM 1", "SATJUMP -f A 1 0", "WAVE_OM 0.01", "TRACK 10", "SWM 1", "BINARY MSS")
        ],
        (f"{TDB}DM_S1YR 1e-3\n", TOAS, "par: line 14"),
        (f"{TCB}{CIRCULAR}KIN 70\nKOM 40\n", TOAS, "par: line 20"),
        (TDB, [*TOAS[:2], f"{TOAS[2]} -dmo 0.1"], "tim: line 4"),
        (TCB.replace("builtin", "DE440"), [TOAS[0].replace("coe", "@")], "tim: line 2"),
        (TDB, [*TOAS[:2], "PHASE 1", *TOAS[2:]], "tim: line 4"),
        (f"{TDB}TRACK -2\n", [f"{TOAS[0]} -pn 0", *TOAS[1:]], "tim: line 3"),
    ],
)
def test_pint_refuses_in_one_line_what_it_would_misread(tmp_path, par, toas, place):
    with pytest.raises(pta.InputError, match=rf"^[^\n]*a\.{place}: PINT cannot read .* --timing-package tempo2.*$"):
        read(tmp_path, par, toas)


def test_lines_that_are_not_used_are_named(tmp_path):
    with pytest.warns(pta.InputWarning) as warned:
        pulsar = read(tmp_path, f"{TCB}COLOUR blue\nDM 11 1\nNE_SW 0.000\nTNEF -j Y0 1.5\nCHI2R nan 0\n")
    assert [re.search(r"line (\d+): (\w+)", str(each.message)).groups() for each in warned.list[:2]] == [
        ("15", "DM"),
        ("14", "COLOUR"),
    ]
    (line,) = pulsar.noise_lines
    assert line.rows.tolist() == [i % 5 == 0 for i in range(COUNT)]
    with pytest.raises(pta.InputError, match="line 14: PX needs a number"):
        read(tmp_path, f"{TCB}PX 1,5\n")
    with pytest.raises(pta.InputError, match="line 14: PMRAA is to be fitted"):
        read(tmp_path, f"{TCB}PMRAA 1 1\n")


def test_a_missing_tempo2_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("TEMPO2", raising=False)
    with pytest.raises(pta.InputError, match=r"TEMPO2 is not set.*conda-forge"):
        read(tmp_path, package="tempo2")


@pytest.mark.parametrize(
    ("body", "failure"),
    [("import os; os.abort()", "crashed"), ("raise SystemExit(0)", "gave up"), ("while 1: pass", "was stopped")],
)
def test_a_worker_s_end_is_only_an_outcome(tmp_path, monkeypatch, body, failure):
    (tmp_path / "worker.py").write_text(body)
    monkeypatch.setattr(child, "__file__", str(tmp_path / "child.py"))
    patience = 0.3 if "while" in body else 60
    assert child.run_worker("worker.py", {}, tmp_path, threading.Event(), patience).failure.startswith(failure)


@needs_tempo2
def test_tempo2_s_exit_names_the_pulsar_and_the_line(tmp_path):
    with pytest.raises(pta.InputError, match=r"pulsar J0102\+0304: tempo2 gave up.*'nowhere' of .*a\.tim: line 3"):
        read(tmp_path, TCB, [TOAS[0], TOAS[1].replace("coe", "nowhere")], "tempo2")


@needs_tempo2
def test_clock_files_take_the_place_of_tempo2_s(tmp_path):
    toas, residuals = [toa.replace("coe", "gbt") for toa in TOAS], []
    (tmp_path / "gbt2gps.clk").write_text("# UTC(gbt) UTC(GPS)\n54000 0\n58000 4e-4\n")
    residuals.append(read(tmp_path, TCB, toas, "tempo2", clock_dir=tmp_path).residuals)
    (tmp_path / "gbt2gps.clk").write_text("# UTC(gbt) UTC(GPS)\n54000 0\n56000 0\n")
    with pytest.warns(pta.InputWarning, match=r"no correction for the clock UTC\(gbt\) at TOAs from MJD 56"):
        residuals.append(read(tmp_path, TCB, toas, "tempo2", clock_dir=tmp_path).residuals)
    assert spread(residuals[0] - residuals[1] - 1e-7 * DAYS) < 1e-7  # the Doppler shift leaves 1e-4 of it


def test_pulsars_are_read_side_by_side_in_children(plain, tmp_path, monkeypatch):
    write(tmp_path, stem="a")
    write(tmp_path, TCB.replace("J0102+0304", "J0102+0305").replace("01:02:00", "11:02:00"), stem="b")
    monkeypatch.setattr(par_tim, "_most_workers", lambda: 2)
    monkeypatch.delitem(sys.modules, "pint")
    first, second = pta.read(tmp_path)
    assert "pint" not in sys.modules
    np.testing.assert_array_equal(first.residuals, plain["pint"].residuals)
    assert second.position[0] < 0


@needs_tempo2
def test_a_ppta_pulsar_as_released(shared):
    folder = shared / "data/originals/ppta"
    (pulsar,) = pta.read(folder, pulsars=["J1446-4701"], ephemeris="DE440", clock_dir=folder / "clock")
    (feather,) = pta.read(shared / "data/ppta_dr3/J1446-4701.feather")
    ours, theirs = (np.lexsort([each.radio_frequencies, each.toas.round()]) for each in (pulsar, feather))
    assert np.ptp(pulsar.residuals[ours] - feather.residuals[theirs]) < 1e-10
    assert (pulsar.backends[ours] == feather.backends[theirs]).all()
    # enterprise turns ecliptic axes by an obliquity that is 8 arcseconds from that of J2000.
    np.testing.assert_allclose(pulsar.pos_t[ours], feather.pos_t[theirs], atol=5e-5)
    np.testing.assert_allclose(pulsar.planetssb[ours, 4], feather.planetssb[theirs, 4], atol=0.15)
    basis, weights = span(pulsar.design_matrix / pulsar.uncertainties[:, None]), 1 / pulsar.uncertainties
    whitened = pulsar.residuals * weights
    assert basis.shape == (732, 28)
    assert np.sum((whitened - basis @ (basis.T @ whitened)) ** 2) == pytest.approx(1216.65, abs=0.3)


def dmx_lines(first):
    edges = np.linspace(55000, 57000, 5)
    return "".join(
        f"DMX_{first + i:04d} {i + 1}e-3 1\nDMXR1_{first + i:04d} {edges[i]}\nDMXR2_{first + i:04d} {edges[i + 1]}\n"
        for i in range(4)
    )


@needs_tempo2
def test_dmx_ranges_may_have_any_numbers(plain, tmp_path):
    for first in (0, 511):
        pulsar = read(tmp_path, TCB + dmx_lines(first), package="tempo2")
        delays = 1e-3 * (1 + (DAYS - 55000) // 500) / (2.41e-4 * pulsar.radio_frequencies**2)
        assert spread(pulsar.residuals - plain["tempo2"].residuals + delays) < 1e-9
        assert pulsar.design_matrix.shape[1] == plain["tempo2"].design_matrix.shape[1] + 4


@needs_tempo2
def test_a_toa_may_have_more_jumps_than_tempo2_holds(plain, tmp_path):
    starts = np.linspace(54000, 56900, 60)
    lines = "".join(f"JUMP MJD {start} 60000 1e-6 {int(i >= 55)}\n" for i, start in enumerate(starts))
    pulsar = read(tmp_path, TCB + lines, package="tempo2")
    is_chosen = DAYS[:, None] >= starts
    assert spread(pulsar.residuals - plain["tempo2"].residuals - 1e-6 * is_chosen.sum(axis=1)) < 1e-10
    np.testing.assert_array_equal(pulsar.design_matrix[:, -5:] != 0, is_chosen[:, 55:])


@needs_tempo2
@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("GLEP_41 56000\n", "line 14: this version of tempo2 does not know GLEP_41"),
        (f"{ECCENTRIC.replace('T2', 'DDS')}M2 0.3\nSHAPMAX 2 1\n", "line 21: SHAPMAX is to be fitted, but tempo2 does"),
    ],
)
def test_what_tempo2_drops_is_refused(tmp_path, lines, cause):
    with pytest.raises(pta.InputError, match=cause):
        read(tmp_path, TCB + lines, package="tempo2")


@pytest.mark.parametrize(
    ("package", "lines"),
    [
        pytest.param("tempo2", "SWP 2\nPHOFF 0.1 1\nNE_SW1 0\n", marks=needs_tempo2),
        ("pint", "PMRV 0\nCONSTRAINT_EFACTOR 1e12\nJUMP -f C 0 1\n"),
    ],
)
def test_lines_that_do_nothing_are_named_and_passed_over(plain, tmp_path, package, lines):
    with pytest.warns(pta.InputWarning) as warned:
        pulsar = read(tmp_path, TCB + lines, package=package)
    assert [re.search(r"line (\d+)", str(each.message))[1] for each in warned] == ["14", "15", "16"]
    np.testing.assert_array_equal(pulsar.residuals, plain[package].residuals)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda arrays: {"site_toas": 0 * arrays["toas"]}, "line 2: the time that PINT gives.*osx-64"),
        (lambda arrays: {"toas": np.roll(arrays["toas"], 1)}, "line 2: the barycentric time"),
        (lambda arrays: {"radio_frequencies": np.nan * arrays["toas"]}, "line 2: the frequency"),
        (lambda arrays: {"residuals": arrays["residuals"][1:]}, "does not give a row for each"),
        (lambda arrays: {"design_matrix": np.ones((COUNT, 7))}, "line 14: JUMP is to be fitted, but PINT does not"),
    ],
)
def test_a_result_that_is_not_the_files_is_refused(tmp_path, monkeypatch, spoil, cause):
    solve = pint_worker.solve
    monkeypatch.setattr(pint_worker, "solve", lambda job: (arrays := solve(job)) | spoil(arrays))
    with pytest.raises(pta.InputError, match=cause):
        read(tmp_path, f"{TCB}JUMP -f A 0 1\n")


def test_pint_needs_an_extended_long_double(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    with pytest.raises(pta.InputError, match=r"extended long double.*ptadensity convert"):
        read(tmp_path)


def test_pint_logs_nothing(tmp_path):
    from loguru import logger

    lines = []
    sink = logger.add(lines.append)
    read(tmp_path)
    logger.remove(sink)
    assert lines == []


def test_a_par_file_pairs_with_the_tim_file_that_is_given(plain, tmp_path, capsys):
    for stem in ("a", "b"):
        write(tmp_path, toas=TOAS[: 30 if stem == "b" else None], stem=stem)
    (pulsar,) = pta.read([tmp_path / "a.par", tmp_path / "b.tim"])
    assert len(pulsar.toas) == 30
    assert (
        main(["convert", str(tmp_path / "a.par"), "--tim", str(tmp_path / "b.tim"), "--out", str(tmp_path / "c")]) == 0
    )
    assert len(pta.read(tmp_path / "c")[0].toas) == 30
