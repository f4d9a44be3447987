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
from ptadensity.workflows.shared.figures.saving import write_image
from ptadensity.workflows.shared.pages.markup import Html, code, element, image, joined, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# In the order of the page. Any other PNG follows under its name alone.
CAPTIONS = {
    "whitened.png": "The residuals, whitened by the fitted noise.",
    "corner.png": "The posterior of the main parameters.",
    "white_noise.png": "The white noise of each backend.",
    "spectrum.png": "The common free spectra.",
    "correlations.png": "The sampled correlations, against the angle between pulsars.",
    "anisotropy_*.png": "The background's power on the sky, and the limits on its multipoles.",
    "sky.png": "Where each source lies.",
    "strain_limits.png": "The strain against frequency.",
    "corner_*.png": "The posterior of one signal.",
    "pulsar_spectra.png": "The pulsars' own free spectra.",
    "reconstruction_*.png": "One pulsar's processes in time.",
    "trace.png": "Each chain's draws in turn.",
    "optstat.png": "The correlations of the pairs of pulsars.",
    "campaign.png": "False alarms against their stated p-values, and detections against the amplitude.",
    "dropout.png": "Each pulsar's dropout factor.",
    "factorized.png": "Each pulsar's likelihood of the common parameter, and the posterior of their product.",
}


def pictures_in(folder: Path, without: Collection[str] = ()) -> Html:
    """Every PNG of the folder itself."""
    paths = [path for path in visible_files(folder) if path.suffix.lower() == ".png" and path.name not in without]
    return joined(*(_from_file(path) for path in sorted(paths, key=lambda path: _place(path.name))))


def picture_of(figure: "Figure", caption: str) -> Html:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "figure.png")
        write_image(figure, path)
        return _picture(path.read_bytes(), caption, caption)


def _place(name: str) -> int:
    return next((i for i, pattern in enumerate(CAPTIONS) if fnmatchcase(name, pattern)), len(CAPTIONS))


def _from_file(path: Path) -> Html:
    try:
        content = path.read_bytes() if path.is_file() else b""
        fault = "" if content.startswith(PNG_SIGNATURE) else "it is no PNG image"
    except OSError as error:
        fault = error.strerror or str(error)
    if fault:
        warnings.warn(f"{path} is left out of the report: {fault}", InputWarning, stacklevel=1)
        return paragraph(code(path.name), f" is left out: {fault}.")
    words = [*CAPTIONS.values(), ""][_place(path.name)]
    return _picture(content, words or path.name, joined(code(path.name), words and f": {words}"))


def _picture(content: bytes, description: str, caption: object) -> Html:
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return element("figure", image(source, description), element("figcaption", caption))
