import pytest

import ptadensity as pta
from ptadensity.inputs.files.text import read_matrix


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
