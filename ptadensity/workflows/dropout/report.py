"""What the report of dropout factors says in words, and its table."""

from ptadensity.workflows.shared.pages.markup import Html, section, table
from ptadensity.workflows.shared.pages.page import Report, Summary
from ptadensity.workflows.shared.pages.values import is_number, rounded


def _findings(summary: Summary) -> list[str]:
    factors = {name: value for name, value in summary["factors"].items() if is_number(value)}
    if not factors:
        return ["No pulsar has a dropout factor."]
    most, least = (extreme(factors, key=factors.__getitem__) for extreme in (max, min))
    above = sum(value > 1 for value in factors.values())
    return [
        f"The dropout factor is above 1 in {above} of {len(summary['factors'])} pulsars.",
        f"Such a pulsar supports the common process. The largest factor is {factors[most]:.3g}, of {most}, and the "
        f"smallest is {factors[least]:.3g}, of {least}.",
    ]


def _tables(summary: Summary) -> list[Html]:
    """The largest factor comes first."""
    factors, errors = summary["factors"], summary.get("errors", {})
    order = sorted(factors, key=lambda name: -(factors[name] or 0))
    rows = [(name, rounded(factors[name], "#.3g").rstrip("."), rounded(errors.get(name), ".2g")) for name in order]
    return [section("The factors", table(("pulsar", "dropout factor", "error"), rows))]


REPORT = Report(
    "Dropout factors",
    findings=_findings,
    tables=_tables,
    tabled_keys=("factors", "errors"),
    captions={"dropout.png": "Each pulsar's dropout factor."},
)
