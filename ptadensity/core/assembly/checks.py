"""Choose a model's form, and refuse what cannot work."""

from collections.abc import Iterator, Sequence

import numpy as np

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.layout.layout import Layout
from ptadensity.parts.processes import Process
from ptadensity.pulsars.findings import Finding

FORMS = ("collapsed", "standardized", "split")


def choose_form(form: str | None, processes: Sequence[Process]) -> str:
    """The form that was asked for, or by default the collapsed one if every process is Gaussian."""
    non_gaussian = [process.name for process in processes if process.distribution]
    if form is None:
        return "standardized" if non_gaussian else "collapsed"
    refuse_unknown([form], FORMS, "form")
    if form == "collapsed" and non_gaussian:
        raise InputError(f"{non_gaussian[0]} is not Gaussian, so it cannot be collapsed; use the standardized form")
    return form


def check_layout(layout: Layout, form: str) -> None:
    """Refuse a process that this form of the posterior cannot hold."""
    for p in layout.placements:
        if form != "collapsed" and p.correlation and p.correlation.singular:
            raise InputError(
                f"{p.name}: its correlation matrix is nearly singular, and the {form} form would have to invert it; "
                "use the collapsed form, with Gaussian processes only"
            )
        if form != "collapsed" and p.process.index_prior:
            raise InputError(f"{p.name}: a sampled chromatic index needs the collapsed form, with Gaussian processes")
        if form != "collapsed" and p.process.has_switches:
            what = "dropout switches need" if p.process.dropout else "a common process in some pulsars needs"
            raise InputError(f"{p.name}: {what} the collapsed form, with Gaussian processes")
        if not p.gaussian and np.ptp(p.counts):
            raise InputError(f"{p.name}: a non-Gaussian process needs one number of frequencies in all its pulsars")


def lone_findings(layout: Layout) -> Iterator[Finding]:
    """Warn of a common process in an array of one pulsar, where it cannot be told from red noise."""
    if len(layout.names) == 1 and (common := [p.name for p in layout.placements if p.process.common]):
        text = (
            "it is the only pulsar, so there are no correlations to measure, and a common process "
            f"({', '.join(common)}) cannot be told from its red noise; for its noise alone, use --orf none"
        )
        yield Finding("one pulsar", tuple(layout.names), text)
