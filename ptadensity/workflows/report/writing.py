"""Tell what a folder holds, and write its report."""

import os
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.read import PathLike
from ptadensity.inputs.files.saving import new_file
from ptadensity.inputs.files.text import read_json
from ptadensity.workflows import reports
from ptadensity.workflows.run.storage.folder import CHECKPOINT
from ptadensity.workflows.shared.folders import make_folder
from ptadensity.workflows.shared.pages.markup import Html, element
from ptadensity.workflows.shared.pages.page import START, Report, Summary, page
from ptadensity.workflows.shared.summaries import FORMAT_VERSION, SUMMARY

REPORT = "report.html"


def write_report(folder: PathLike, out: PathLike | None = None) -> Path:
    """Write one HTML page for a folder of results, as `ptadensity report` does.

    The page gives the verdict, the warnings, the model in words, tables, figures and the command that repeats the
    work. It holds its figures itself, has no script, and loads nothing. The data are not needed.

    Args:
        folder: That of a run, a noise fit, a comparison or a check.
        out: The page's file; by default report.html in `folder`. It may replace an earlier report, but no other file.

    Returns:
        The page's path.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pta.analysis.run(pta.build_model(array.pulsars, [background]), folder, chains=2, progress=False)
        ...     "Hellings-Downs" in pta.write_report(folder).read_text(encoding="utf-8")
        True
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"expected the path of a folder of results, not {type(folder).__name__}")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a file, not {out!r}")
    folder = Path(folder)
    summaries = _summaries(folder)
    path = folder / REPORT if out is None else Path(out)
    if path.is_dir():
        raise InputError(f"{path}: is a folder, but the report is one file, such as {path / REPORT}")
    if os.path.lexists(path) and not _is_report(path):
        raise InputError(f"{path}: already exists and is no report, so it is left as it is; choose another --out")
    try:
        text = _page(folder, summaries)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: a summary in it is damaged ({type(error).__name__}: {error})") from None
    make_folder(path.parent)
    with new_file(path, replace=True) as scratch:
        scratch.write_text(text, encoding="utf-8")
    return path


def _summaries(folder: Path) -> dict[str, Summary]:
    """By the kind of result. One whose summary has a name of its own may share the folder with another."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    owners = {report.summary_name: kind for kind, report in reports().items() if report.summary_name != SUMMARY}
    names = [SUMMARY, *owners]
    found: dict[str, Summary] = {}
    for path in [folder / name for name in names if os.path.lexists(folder / name)]:
        summary = read_json(path)
        if not isinstance(summary, dict) or not (kind := owners.get(path.name) or _kind(summary)):
            raise InputError(f"{path}: is not the summary of a run, a noise fit, a comparison or a check")
        if summary.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"{path}: format {summary['format_version']!r} is newer than this release reads; upgrade")
        found[kind] = summary
    if not found and (folder / CHECKPOINT).exists():
        raise InputError(f"{folder}: its run has not finished; repeat its command with --resume")
    if not found:
        raise InputError(f"{folder}: holds no results: it has neither {' nor '.join(names)}")
    return found


def _kind(summary: Summary) -> str | None:
    if isinstance(summary.get("command"), str):
        return summary["command"]
    if "bayes_factor" in summary:
        return "compare"
    return "run" if "parameters" in summary else None


def _page(folder: Path, summaries: dict[str, Summary]) -> str:
    first, *others = summaries
    body = _body(first, folder, summaries[first], with_figures=True)
    for kind in others:  # whose figures are among the first's
        body += [element("h1", _report_of(kind).title), *_body(kind, folder, summaries[kind], with_figures=False)]
    return page(f"{_report_of(first).title}: {folder.resolve().name}", body)


def _report_of(kind: str) -> Report:
    """The folder of a command that this release lacks is shown as a check."""
    return reports().get(kind, Report(kind))


def _body(kind: str, folder: Path, summary: Summary, *, with_figures: bool) -> list[Html]:
    # It loads the samplers with the table of a run's options, which `import ptadensity` must not do.
    from ptadensity.workflows.report.checks import check_report

    report = _report_of(kind)
    if report.body:
        return report.body(folder, summary)
    return check_report(report, folder, summary, with_figures=with_figures)


def _is_report(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open(encoding="utf-8") as file:
            return file.read(len(START)) == START
    except (OSError, UnicodeDecodeError):
        return False
