"""The meaning of a tim file's lines, with no timing package."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptadensity import InputError
from ptadensity.inputs.files.timing.tim import read_tim
from ptadensity.inputs.files.timing.toa_lines import flags_of


def toa(day=0, uncertainty=3, frequency=1400, rest=""):
    return f"obs {frequency} {55000 + day}.12345678901234567 {uncertainty} pks {rest}"


def read(folder, *lines, **included):
    for name, text in {"all": lines, **included}.items():
        (folder / f"{name}.tim").write_text("\n".join(["FORMAT 1", *text]))
    return read_tim(folder / "all.tim")


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        (["EFAC 2", "EQUAD 4"], 10),
        (["efac 2", "EFAC 3"], 9),
        (["EQUAD 4", "SIGMA 7", "EFAC 2"], 14),
        (["EFAC 2", "ESET 5"], 5),
        (["EFLOOR 4"], 4),
        (["GLOBAL_EFAC 2", "T2EFAC -f A 3", "T2EQUAD -f A 4", "T2EFAC -f B 7"], 30),
        (["SKIP", "EFAC 2", "NOSKIP"], 3),
    ],
)
def test_uncertainties(tmp_path, commands, expected):
    assert read(tmp_path, *commands, toa(rest="-f A")).toas[0].uncertainty == pytest.approx(expected)


@pytest.mark.parametrize(
    ("commands", "days"),
    [(["EMAX 2"], [0, 1]), (["EFAC 2", "EMIN 4"], [1, 2]), (["FMIN 1000"], [1, 2]), (["FMAX 1000"], [0, 1])],
)
def test_selection(tmp_path, commands, days):
    tim = read(tmp_path, *commands, toa(0, 1, 700), toa(1, 2, 1000), toa(2, 3, 1400), f"I {toa(3)}", f"C {toa(4)}")
    assert [int(float(each.mjd)) - 55000 for each in tim.toas] == days
    assert not tim.notes


def test_commands_neither_enter_nor_leave_an_included_file(tmp_path):
    part = [toa(1), "TIME 2", "TIME 3", "EFAC 5", toa(2, rest="-addsat -1 -to 0.25 -to .25"), "END", toa(9)]
    tim = read(
        tmp_path,
        "TIME 1",
        "EFAC 2",
        toa(0),
        "INCLUDE part.tim",
        "INCLUDE last.tim",
        toa(3),
        part=part,
        last=["SKIP", toa(8)],
    )
    assert [(each.shift, each.uncertainty) for each in tim.toas] == [(1, 6), (0, 3), (4.5, 15), (1, 6)]


def test_untidy_flags(tmp_path):
    (only,) = read(tmp_path, toa(rest="-bare -j X\t-j Y stray -x -1e-3 -B 1 -b 2 -last # -to 1")).toas
    assert only.flags == [("bare", ""), ("j", "X"), ("j", "Y"), ("x", "-1e-3"), ("B", "1"), ("b", "2"), ("last", "")]
    assert only.shift == 0
    assert flags_of([only])["j"].tolist() == ["Y"]


def test_what_is_passed_over_is_named(tmp_path):
    tim = read(tmp_path, f"C{toa(0)}", "EFCA 2", "# a comment", "Comment", "c another", f" C{toa(1)}")
    assert len(tim.toas) == 1
    assert [note.split(": ")[1] for note in tim.notes] == ["line 2", "line 3"]


def test_tempo_s_fixed_columns(tmp_path):
    princeton = f"{'3':15}{1410.0:9.3f}{'55000.1234567890123':>20}{1.5:9.2f}"
    parkes = f" {'name':24}{660.0:9.3f}{'55001.1234567890123':>21}{0:8.2f}{2.5:8.2f}{'7':>9}"
    (tmp_path / "a.tim").write_text(f"MODE 1\n{princeton}\nINFO 2\n{parkes}\n")
    assert [(t.site, t.frequency, t.mjd, t.uncertainty, t.flags) for t in read_tim(tmp_path / "a.tim").toas] == [
        ("3", 1410, "55000.1234567890123", 1.5, []),
        ("7", 660, "55001.1234567890123", 2.5, [("info", "2"), ("i", "2")]),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("obs 1400 55000.123456789 1.0", "a TOA needs"),
        ("obs 1400 55000,123456789 1,0 pks", "a TOA needs"),
        ("obs 1400 55000.123456789 nan pks", "a TOA needs"),
        (toa(uncertainty=0), "the uncertainty is 0"),
        (toa(rest="-to soon"), "the flag -to needs a number"),
        ("TIME", "TIME needs a number"),
        ("INCLUDE lost.tim", "it includes .* no such file"),
        ("INCLUDE all.tim", ".* would include itself"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=rf"all\.tim: line 3: {message}"):
        read(tmp_path, toa(), line)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.text("abTIMEFORMAJUP019./-_+", min_size=1, max_size=60) | st.sampled_from(["TIME", "END", "JUMP", "1", "c"]),
    st.sampled_from([" ", "\t", "    "]),
    st.floats(0.01, 100),
)
def test_any_name_and_spacing(tmp_path_factory, name, gap, uncertainty):
    line = gap.join([name, "1400.5", "55000.5", repr(uncertainty), "pks", "-f", "A"])
    (only,) = read(tmp_path_factory.mktemp("tim"), "EQUAD 1", line).toas
    assert (only.name, only.frequency, only.mjd, only.flags) == (name, 1400.5, "55000.5", [("f", "A")])
    assert only.uncertainty == math.hypot(uncertainty, 1)
