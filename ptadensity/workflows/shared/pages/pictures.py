"""A folder's figures, inside the page."""

import base64
import tempfile
import warnings
from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING

from ptadensity._base.errors import InputWarning
from ptadensity.inputs.files.text import visible_files
from ptadensity.workflows import reports
from ptadensity.workflows.shared.figures.saving import write_image
from ptadensity.workflows.shared.pages.markup import Html, code, element, image, joined, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def pictures_in(folder: Path, without: Collection[str] = ()) -> Html:
    """Every PNG of the folder itself: those that a workflow has a caption for, in their order, and then the others.

    One folder may hold the figures of several workflows, so all of their captions serve.
    """
    captions = {pattern: words for report in reports().values() for pattern, words in report.captions.items()}
    paths = [path for path in visible_files(folder) if path.suffix.lower() == ".png" and path.name not in without]
    caption_of = {
        path: words for pattern, words in captions.items() for path in paths if fnmatchcase(path.name, pattern)
    }
    others = [path for path in paths if path not in caption_of]
    return joined(*(_from_file(path, caption_of.get(path, "")) for path in [*caption_of, *others]))


def picture_of(figure: "Figure", caption: str) -> Html:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "figure.png")
        write_image(figure, path)
        return _picture(path.read_bytes(), caption, caption)


def _from_file(path: Path, words: str) -> Html:
    try:
        content = path.read_bytes() if path.is_file() else b""
        fault = "" if content.startswith(PNG_SIGNATURE) else "it is no PNG image"
    except OSError as error:
        fault = error.strerror or str(error)
    if fault:
        warnings.warn(f"{path} is left out of the report: {fault}", InputWarning, stacklevel=1)
        return paragraph(code(path.name), f" is left out: {fault}.")
    return _picture(content, words or path.name, joined(code(path.name), words and f": {words}"))


def _picture(content: bytes, description: str, caption: object) -> Html:
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return element("figure", image(source, description), element("figcaption", caption))
