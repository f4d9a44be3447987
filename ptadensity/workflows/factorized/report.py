"""What the report of a factorized likelihood says in words."""

from ptadensity.workflows.shared.pages.page import Report, Summary


def _findings(summary: Summary) -> list[str]:
    interval = f"{summary['median']:.3f}, with 90% between {summary['q05']:.3f} and {summary['q95']:.3f}"
    error = summary.get("log10_bayes_factor_error")
    factor = f"{summary['log10_bayes_factor']:.2f}" + ("" if error is None else f" ± {error:.2f}")
    return [
        f"The product of the pulsars' likelihoods puts {summary['parameter']} at {interval}.",
        f"Against no common process, log10 of the Bayes factor is {factor}.",
    ]


REPORT = Report(
    "Factorized likelihood",
    findings=_findings,
    captions={
        "factorized.png": "Each pulsar's likelihood of the common parameter, and the posterior of their product."
    },
)
