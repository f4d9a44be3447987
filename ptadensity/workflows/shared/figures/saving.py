"""Write a figure as a PNG, and for print as PDF and SVG."""

import os
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.read import PathLike
from ptadensity.inputs.files.saving import new_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VECTOR_FORMATS = ("pdf", "svg")
PRINT_DPI = 300  # of the clouds of points, which stay images inside a vector file
# Journals refuse Type 3 fonts. With a fixed salt and no date, the same figure gives the same file.
VECTOR_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "path", "svg.hashsalt": "ptadensity"}
NO_DATE = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
# Matplotlib takes those three only as settings of the whole process, so threads take turns with them.
_WRITING = threading.Lock()

Formats = str | Iterable[str] | None


def save(figure: "Figure", path: PathLike, formats: Formats = (), *, replace: bool = False) -> list[Path]:
    """Write a figure as a PNG, and beside it in other formats, as the commands do with `--figures`.

    Either all the files are written, or none is.

    Args:
        figure: Any Matplotlib figure.
        path: The PNG's, such as "corner.png". The others differ in their endings.
        formats: Any of "pdf" and "svg".
        replace: Whether files of those names may be replaced.

    Returns:
        The paths of the files.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> figure = pta.plots.covariance({"red": pta.prior_covariance(pta.power_law(log10_A=-14, gamma=4), 5e8, 2)})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in pta.plots.save(figure, f"{folder}/covariance.png", ["pdf"])]
        ['covariance.png', 'covariance.pdf']
    """
    if not hasattr(figure, "savefig"):
        raise InputError(f"expected a Matplotlib figure, not {type(figure).__name__}")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix != ".png":
        raise InputError(f"the path must end in .png, not be {path!r}; formats=['pdf'] adds a PDF beside it")
    paths = [Path(path).with_name(name) for name in file_names(Path(path).name, checked_formats(formats))]
    with ExitStack() as pending:
        for scratch in [pending.enter_context(new_file(each, replace=replace)) for each in paths]:
            write_image(figure, scratch)
    return paths


def checked_formats(formats: Formats) -> tuple[str, ...]:
    """Those besides PNG, which is always written. Text is read as the flag is: "pdf,svg"."""
    if isinstance(formats, str):
        formats = formats.split(",")
    if formats is not None and not isinstance(formats, Iterable):
        raise InputError(f"the figures' formats must be a list such as ['pdf', 'svg'], not {formats!r}")
    given = [str(each).strip().lower() for each in formats or ()]
    if unknown := [each for each in given if each not in ("png", *VECTOR_FORMATS)]:
        raise InputError(f"figures cannot be written as '{unknown[0]}'; choose from png, pdf and svg")
    return tuple(each for each in VECTOR_FORMATS if each in given)


def file_names(png: str, formats: Iterable[str]) -> list[str]:
    """A PNG's name, and its names in the other `formats`."""
    return [png, *(f"{png.removesuffix('.png')}.{each}" for each in formats)]


def write_image(figure: "Figure", path: Path) -> None:
    """In the format that the path's ending names."""
    import matplotlib

    with _WRITING:
        if path.suffix not in NO_DATE:
            figure.savefig(path)
            return
        with matplotlib.rc_context(VECTOR_SETTINGS):
            figure.savefig(path, dpi=PRINT_DPI, metadata=NO_DATE[path.suffix])
