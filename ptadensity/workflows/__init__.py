"""One folder for each thing that a user asks for.

A folder holds the computation, its result, its figures and its files. Two of its modules are found by name:

- `command.py` has `add_arguments(parser)` and `execute(arguments)`, which returns the exit status. Its docstring is the
  command's help.
- `report.py`, if there is one, has `REPORT`, a `shared.pages.page.Report`, with its figures' captions.

To add a workflow, make its folder and name it in `COMMANDS`. Every `__init__.py` here stays empty of imports, so that
`import ptadensity` can take a result's class without loading the samplers.
"""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ptadensity.workflows.shared.pages.page import Report

# In the order of `ptadensity --help`.
COMMANDS = (
    "noise",
    "run",
    "compare",
    "optstat",
    "dropout",
    "factorized",
    "campaign",
    "loglike",
    "inspect",
    "convert",
    "reduce",
    "simulate",
    "plot",
    "report",
    "demo",
    "bench",
)


def command_module(command: str) -> ModuleType:
    return import_module(f"{__name__}.{command}.command")


@cache
def reports() -> Mapping[str, "Report"]:
    """The `REPORT` of every workflow that has one, by its command."""
    modules = {command: f"{__name__}.{command}.report" for command in COMMANDS}
    return {command: import_module(name).REPORT for command, name in modules.items() if find_spec(name)}
