"""The folder of a check, such as `optstat` or `dropout`: one JSON file, and one figure under the command's name."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ptadensity.inputs.files.saving import new_file
from ptadensity.workflows.shared.figures.saving import file_names, save
from ptadensity.workflows.shared.folders import check_folder, make_folder
from ptadensity.workflows.shared.invocation import Invocation, invocation_record
from ptadensity.workflows.shared.summaries import FORMAT_VERSION, SUMMARY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN = "run"  # the subfolder of a check that samples


class CheckFolder(NamedTuple):
    """Where a check's result goes, and what its summary says of how it was made."""

    path: Path
    command: str
    seed: int
    formats: Sequence[str]  # of the figure, besides PNG
    invocation: Invocation | None = None
    summary_name: str = SUMMARY

    def refuse_if_taken(self) -> None:
        check_folder(self.path, [self.summary_name, *file_names(f"{self.command}.png", self.formats)])

    def write(
        self, numbers: Mapping[str, Any], settings: Mapping[str, Any], figure: "Figure", *, replace: bool = False
    ) -> None:
        content = {"format_version": FORMAT_VERSION, "command": self.command, **numbers, "seed": self.seed}
        content |= {"settings": settings, **invocation_record(self.invocation)}
        make_folder(self.path)
        with new_file(self.path / self.summary_name, replace=replace) as path:
            path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
        save(figure, self.path / f"{self.command}.png", self.formats, replace=replace)
