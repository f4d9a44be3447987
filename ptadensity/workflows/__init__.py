"""One folder for each thing that a user asks for.

A folder holds the computation, its result, its figures and its files. Two of its modules are found by name:

- `command.py` has `add_arguments(parser)` and `execute(arguments)`, which returns the exit status. Its docstring is the
  command's help.
- `report.py`, if there is one, has `REPORT`, a `shared.pages.page.Report`.

To add a workflow, make its folder and name it in `COMMANDS`. Every `__init__.py` here stays empty of imports, so that
`import ptadensity` can take a result's class without loading the samplers.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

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


def report_module(command: str) -> ModuleType | None:
    """None if the command has no report of its own. The name may come from a file, so only ours are imported."""
    name = f"{__name__}.{command}.report"
    return import_module(name) if command in COMMANDS and find_spec(name) else None
