import json
import pickle
from dataclasses import replace

import numpy as np
import pyarrow.feather
import pytest

import ptadensity as pta
from ptadensity import select_toas
from ptadensity._base.pytrees import value_key
from ptadensity.pulsars.selections import selected_rows, selection_from_json

PULSAR = pta.Pulsar(
    name="J1",
    toas=86400.0 * np.array([55000, 55100, 55200, 55300, 55400]),
    residuals=np.zeros(5),
    uncertainties=np.full(5, 1e-6),
    backends=np.array(["ASP", "GASP", "ASP", "PUPPI", "PUPPI"]),
    design_matrix=np.ones((5, 1)),
    position=np.array([1.0, 0, 0]),
    radio_frequencies=np.array([430.0, 960, 1400, 2048, 430]),
    flags={"B": [b"40CM", b"40CM", b" 20CM", b"10CM", b""], "fe": ["a", "b", "a", "b", "a"]},
)
ASP, LOW, LATE = select_toas(backend="ASP"), select_toas(radio_frequencies=(0, 960)), select_toas(mjd=(55200, None))
CASES = [
    (ASP, [0, 2]),  # and not GASP
    (select_toas(backend=["PUPPI", "GASP"]), [1, 3, 4]),
    (select_toas(flags={"-B": ["20CM", "10CM"]}), [2, 3]),
    (select_toas(flags={"B": ""}), [4]),
    (select_toas(flags={"B": "40CM", "fe": "b"}), [1]),
    (LOW, [0, 4]),
    (select_toas(radio_frequencies=(960, 2048)), [1, 2]),
    (select_toas(radio_frequencies=(2048, np.inf)), [3]),
    (select_toas(mjd=(None, 55200)), [0, 1]),
    (LATE, [2, 3, 4]),
    (ASP & LOW, [0]),
    (ASP | LOW, [0, 2, 4]),
    (~ASP & LOW, [4]),
    (~(ASP & LOW), [1, 2, 3, 4]),
    ((ASP | LOW) & LATE, [2, 4]),
    (ASP | LOW & LATE, [0, 2, 4]),
]


@pytest.mark.parametrize(("selection", "rows"), CASES, ids=str)
def test_masks_and_copies(selection, rows):
    mask = selected_rows(selection, PULSAR)
    assert mask.dtype == bool and mask.shape == (5,) and np.flatnonzero(mask).tolist() == rows
    stored = json.dumps(selection.to_json(), allow_nan=False)
    for copy in selection_from_json(json.loads(stored)), pickle.loads(pickle.dumps(selection)):
        assert copy == selection and hash(copy) == hash(selection) and value_key(copy) == value_key(selection)


def test_equality_is_by_value():
    assert len({selection for selection, _ in CASES}) == len({value_key(each) for each, _ in CASES}) == len(CASES)
    assert select_toas(backend=["ASP"], radio_frequencies=[0.0, 960], mjd=(55200, np.inf)) == LATE & (LOW & ASP)
    assert ~~ASP == ASP | ASP == ASP
    assert repr(~(ASP | LATE)) == "~(select_toas(backend='ASP') | select_toas(mjd=(55200.0, None)))"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (select_toas, "at least one"),
        (lambda: select_toas(backend=[]), "list of them"),
        (lambda: select_toas(flags={"chan": 3}), "flag 'chan' must be a text"),
        (lambda: select_toas(flags="B"), "dictionary"),
        (lambda: select_toas(mjd=55000), "a pair"),
        (lambda: select_toas(mjd=(55000, 54000)), "low < high"),
        (lambda: select_toas(mjd=(np.nan, 54000)), "finite number"),
        (lambda: select_toas(mjd=(None, 4.7e9)), "in days"),
        (lambda: select_toas(radio_frequencies=(0, 9.6e8)), "in MHz"),
        (lambda: ASP and LOW, "combine selections with &"),
        (lambda: ASP.mask([PULSAR]), "one Pulsar"),
        (lambda: (~select_toas(flags={"b": "x"})).mask(PULSAR), "J1: it has no flag 'b'.*'B', 'fe'"),
        (lambda: select_toas(flags={"B": "x"}).mask(replace(PULSAR, flags={"B": ["x"]})), "J1: there are 5 TOAs"),
        (lambda: LOW.mask(replace(PULSAR, radio_frequencies=None)), "J1: it has no radio frequencies"),
        (lambda: (~LOW).mask(replace(PULSAR, radio_frequencies=np.full(5, np.nan))), "J1: the radio frequency"),
        (lambda: selected_rows(ASP & LOW & LATE, PULSAR), "J1: no TOA .*'GASP', 'PUPPI'.*55400.0.*430.0 to 2048.0"),
        (lambda: selected_rows(select_toas(flags={"fe": "A"}), PULSAR), "values 'a', 'b'"),
    ],
)
def test_bad_selections(make, message):
    with pytest.raises(pta.InputError, match=message):
        make()


def test_damaged_selections_are_refused():
    deep = ASP.to_json()
    for _ in range(5000):
        deep = {"not": deep}
    leaves = [{"backend": None}, {"backend": {"A": 1}}, {"flags": {}}, {"flags": {"": "a"}}, {"mjd": [[1], 2]}]
    for damaged in [None, [], {}, {"band": 1}, {1: 2}, {"and": []}, {"or": "ab"}, {"not": [1]}, deep, *leaves]:
        with pytest.raises(pta.InputError):
            selection_from_json(damaged)


def test_the_bands_and_groups_of_a_released_pulsar(shared):
    """Against the file's own columns, with the PPTA's edges: 960 MHz is in its low band, and 2048 in its high one."""
    path = shared / "data/ppta_dr3/J1603-7202.feather"
    pulsar = pickle.loads(pickle.dumps(pta.read(path)[0]))
    rows = pyarrow.feather.read_table(path, ["freqs", "flags_group", "flags_B"]).to_pylist()
    for selection, wanted in [
        (LOW, lambda row: row["freqs"] <= 960),
        (select_toas(radio_frequencies=(960, 2048)), lambda row: 960 < row["freqs"] < 2048),
        (select_toas(radio_frequencies=(2048, None)), lambda row: row["freqs"] >= 2048),
        (
            select_toas(flags={"group": "CASPSR_40CM"}) | select_toas(flags={"B": "10CM"}),
            lambda row: row["flags_group"] == "CASPSR_40CM" or row["flags_B"] == "10CM",
        ),
    ]:
        assert selected_rows(selection, pulsar).tolist() == [wanted(row) for row in rows]
