import pytest

import ptadensity as pta
from ptadensity.inputs.files.text import ENCODINGS, read_matrix, read_text


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "",
        "1 0\n0 1",
        "# Jos\xe9, 5 \xb5s\nF1 \N{MINUS SIGN}1e-15\n",
        "INCLUDE part.tim\n\x1a",
        "F0 1\n" * 50_000 + "# \xb5s",
    ],
    ids=["empty", "short", "accents", "ctrl-z", "late accent"],
)
def test_unicode_is_read_with_or_without_a_byte_order_mark(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a.txt") == text


@pytest.mark.parametrize("end", [b"", b"\n"], ids=["odd length", "even length"])
def test_an_older_encoding_is_never_guessed(tmp_path, end):
    (tmp_path / "a.par").write_bytes(b"C Jos\xe9\nF1 " + "\N{MINUS SIGN}1e-15\n".encode() + end)
    assert read_text(tmp_path / "a.par", strict=False).split() == ["C", "Jos\ufffd", "F1", "\N{MINUS SIGN}1e-15"]
    with pytest.raises(pta.InputError, match="byte 5 is not valid text"):
        read_text(tmp_path / "a.par")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# from savetxt\n1.0e+00 -2.5e-01\n\n -0.25\t1\n", "utf-8"),
        ('"1","-0.25"\r\n"-0.25","1"\r\n,\r\n', "utf-8-sig"),
        ("1; \N{MINUS SIGN}0.25;\n-0.25; 1;", "utf-16"),
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "m.txt").write_bytes(text.encode(encoding))
    assert read_matrix(tmp_path / "m.txt") == [[1, -0.25], [-0.25, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1;0,25\n0,25;1", "line 1 has '0,25'"),
        ("1 0,25\n0,25 1", "line 1 has '1 0'"),
        ("1,,0\n0,,1", "line 1 has ''"),
        ("1,0\n\n0", "line 3 has 1 numbers"),
        ("\n", "no numbers"),
    ],
)
def test_an_ambiguous_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(pta.InputError, match=message):
        read_matrix(tmp_path / "m.txt")
