"""The frame of a report: its head, its style, its verdict and its warnings."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ptadensity.workflows.shared.pages.markup import Html, bullets, element, joined, paragraph, section
from ptadensity.workflows.shared.summaries import SUMMARY

# By this start, a report knows an earlier one, which it may replace. The policy lets a browser load nothing else.
START = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="ptadensity report">
"""
HEAD = """\
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 1.2rem 0 0.3rem; }
.verdict { padding: 0.1rem 1rem; border-left: 6px solid #1f5fa8; background: #eef3f9; }
.verdict p:first-child { font-size: 1.15rem; font-weight: 600; }
.good { border-color: #1b7a4d; background: #ecf7f0; }
.care { border-color: #c98500; background: #fdf6e3; }
.bad { border-color: firebrick; background: #fdeeee; }
.wide { overflow-x: auto; margin: 0.6rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.7rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e2e2e2; }
th { border-bottom-color: #777; }
.number { text-align: right; white-space: nowrap; }
code, pre { font: 0.88rem/1.45 ui-monospace, monospace; }
pre { background: #f4f4f4; padding: 0.7rem; white-space: pre-wrap; overflow-wrap: anywhere; }
.command span { display: inline-block; }
figure { margin: 1.5rem 0; text-align: center; break-inside: avoid; }
img { max-width: 100%; }
figcaption { font-size: 0.9rem; color: #555; }
details { margin: 0.5rem 0; }
summary { cursor: pointer; color: #1f5fa8; }
@media print { body { max-width: none; margin: 0; font-size: 11pt; } h2, h3 { break-after: avoid; }
               .wide { overflow: visible; } table { font-size: 8pt; } }
</style>
"""

SHOWN_ELSEWHERE = ("format_version", "converged", "problems", "invocation")  # keys that no table need repeat

Mood = Literal["good", "care", "bad", "neutral"]
Summary = Mapping[str, Any]  # the content of summary.json or optstat.json
NOT_TO_BE_USED = "Its numbers and figures are not to be relied on."


def page(title: str, body: Sequence[Html]) -> str:
    content = "\n".join([element("h1", title), *filter(None, body)])
    return f"{START}{HEAD}{element('title', title)}\n</head>\n<body>\n{content}\n</body>\n</html>\n"


def verdict(mood: Mood, headline: str, *remarks: object) -> Html:
    return element("div", *(paragraph(each) for each in (headline, *remarks) if each), style=f"verdict {mood}")


def mood_of(summary: Summary) -> Mood:
    """A result that does not say whether it has converged is not called good."""
    if "converged" in summary and not summary["converged"]:
        return "bad"
    if summary.get("problems") or _input_warnings(summary):
        return "care"
    return "good" if "converged" in summary else "neutral"


def count_of_warnings(summary: Summary) -> str:
    count = len(summary.get("problems") or ()) + len(_input_warnings(summary))
    return {0: "", 1: "There is one warning, below."}.get(count, f"There are {count} warnings, below.")


def warnings_section(summary: Summary) -> Html:
    """The result's own problems, and then what the command said of its input."""
    found = [*(summary.get("problems") or ()), *_input_warnings(summary)]
    listed = bullets(found) if found else Html()
    if summary.get("invocation"):
        return section("Warnings", listed or paragraph("There were none."))
    remark = paragraph("Any warnings about the data and the options were not recorded in this folder.")
    return section("Warnings", joined(listed, remark))


def _input_warnings(summary: Summary) -> list[str]:
    shown = (summary.get("invocation") or {}).get("warnings", ())
    return [each for each in shown if each not in (summary.get("problems") or ())]


def any_findings(summary: Summary) -> list[str]:
    state = "has converged" if summary.get("converged") else "is below"
    return [f"The result of {summary.get('command', 'the check')} {state}."]


class Report(NamedTuple):
    """How the folder of one workflow is shown.

    Attributes:
        title: The page's heading.
        body: All that follows it, from the folder and its summary. Without one, the page is that of a check: the
            findings, the model, every figure, the tables, and whatever else the summary holds.
        findings: A check's headline, and then any remarks.
        tables: A check's own sections.
        tabled_keys: The keys of the summary that those show.
        captions: For each PNG that the workflow draws, by its name or a pattern with `*`, in the order of the page.
        summary_name: The summary's file. A result that gives it a name of its own can share a folder with another.
    """

    title: str
    body: Callable[[Path, Summary], list[Html]] | None = None
    findings: Callable[[Summary], list[str]] = any_findings
    tables: Callable[[Summary], list[Html]] | None = None
    tabled_keys: tuple[str, ...] = ()
    captions: Mapping[str, str] = {}
    summary_name: str = SUMMARY
