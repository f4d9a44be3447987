"""Selections of TOAs in a model file. The table `[selections]` gives them names."""

from functools import reduce
from operator import and_, or_
from typing import Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config.tables import Table, call, check_table
from ptadensity.pulsars.selections import Selection, select_toas

JOINS = {"and": and_, "or": or_}


def named_selections(config: Table) -> dict[str, Selection]:
    """Each may use the names before it."""
    named: dict[str, Selection] = {}
    for name, value in config.get("selections", {}).items():
        with inside(f"[selections] {name}"):
            named[name] = selection_from(value, named)
    return named


def selection_from(value: Any, named: dict[str, Selection]) -> Selection:
    """A name; or a table of conditions that must all hold: the keywords of `select_toas`, "and", "or" and "not"."""
    if isinstance(value, str):
        refuse_unknown([value], named, "name of a selection,")
        return named[value]
    plain = dict(check_table(value))
    parts = [~selection_from(plain.pop("not"), named)] if "not" in plain else []
    for word in sorted(plain.keys() & JOINS.keys()):
        operands = plain.pop(word)
        if not isinstance(operands, list) or not operands:
            raise InputError(f"'{word}' must be a list of selections, not {operands!r:.80}")
        parts.append(reduce(JOINS[word], [selection_from(each, named) for each in operands]))
    return reduce(and_, parts + ([call(select_toas, plain)] if plain or not parts else []))
