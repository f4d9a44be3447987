"""How pulsars' files are to be read."""

from dataclasses import dataclass
from pathlib import Path

from ptadensity._base.errors import InputError

TIMING_PACKAGES = ("pint", "tempo2")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The first three concern par and tim files alone.

    Attributes:
        timing_package: "pint" or "tempo2". By default each par file decides.
        ephemeris: A solar-system ephemeris such as "DE440", in place of the par files' own.
        clock_dir: A folder of clock files, which take the place of the timing package's files of the same names.
        backend_flag: The TOA flag that names the backends, with or without its dash.
        progress: Whether to show a progress bar while par and tim files are read.
    """

    timing_package: str | None = None
    ephemeris: str | None = None
    clock_dir: Path | None = None
    backend_flag: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.timing_package not in (None, *TIMING_PACKAGES):
            raise InputError(f"the timing package must be 'pint' or 'tempo2', not {self.timing_package!r}")
        for what, word in (("ephemeris", self.ephemeris), ("backend flag", self.backend_flag)):
            if word is not None and (not isinstance(word, str) or word.split() != [word]):
                raise InputError(f"the {what} must be one word, not {word!r}")
        if self.clock_dir is not None and not self.clock_dir.is_dir():
            raise InputError(f"{self.clock_dir}: not a folder, so it cannot give clock files")

    def for_timing_files(self) -> list[str]:
        """The choices that were made and that only par and tim files can follow, in words."""
        choices = {"timing package": self.timing_package, "ephemeris": self.ephemeris, "clock folder": self.clock_dir}
        return [name for name, choice in choices.items() if choice is not None]
