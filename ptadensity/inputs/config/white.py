"""White noise from a model file's `[white]` table, or from several `[[white]]` ones."""

from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config.parts import with_priors
from ptadensity.inputs.config.selections import named_selections, selection_from
from ptadensity.inputs.config.tables import Table, call, check_table
from ptadensity.parts.white import WhiteNoise, white_noise
from ptadensity.pulsars.selections import Selection

GROUPINGS = ("by", "ecorr_by")


def white_tables(config: Table) -> list[Table]:
    given = config.get("white", [])
    with inside("white"):
        tables = [check_table(table) for table in (given if isinstance(given, list) else [given])]
        for names in [table.get("pulsars") for table in tables]:
            if not isinstance(names, list | tuple | None):
                raise InputError(f"pulsars must be a list of names, not {names!r}")
    return tables


def white_from(config: Table) -> list[WhiteNoise]:
    with inside("[white]"):
        return [_part(table, named_selections(config)) for table in white_tables(config)]


def _part(table: Table, named: dict[str, Selection]) -> WhiteNoise:
    groupings = {key: table[key] for key in GROUPINGS if key in table}
    for key, value in groupings.items():
        if isinstance(value, dict):
            with inside(key):
                groupings[key] = {label: selection_from(each, named) for label, each in value.items()}
    return call(white_noise, with_priors({key: table[key] for key in table if key not in groupings}) | groupings)
