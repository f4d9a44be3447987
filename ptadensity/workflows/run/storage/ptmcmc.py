"""The chain directory of PTMCMCSampler, which la_forge, discovery and PTArcade read."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.summaries import FORMAT_VERSION

CHAIN = "chain_1.0.txt"
NOTES = """\
chain_1.0.txt holds the chains one after another, without their warm-up: burn nothing.
chain_1.txt is the same file under PTMCMCSampler's other name for it, and not a second chain.
After the parameters come lnpost, lnlike, the acceptance rate, and 1 (no tempering swaps).
lnpost is the joint density of the parameters and the latent variables, and lnlike is lnpost less the
parameters' log-prior. Unless the model has no latents, neither is marginalized: for reweighting or
evidences use `ptadensity loglike`."""


def write_chain(run: Run, path: Path) -> None:
    acceptance = run.statistics.get("acceptance_rate", np.ones(run.log_posterior.shape))
    columns = [*run.draws.values(), run.log_posterior, run.log_likelihood, acceptance]
    np.savetxt(path, np.column_stack([*map(np.ravel, columns), np.ones(acceptance.size)]), "%.10g", "\t")


def link_chain(run: Run, path: Path) -> None:
    """Give the chain file its second name, chain_1.txt, which is the one that PTArcade opens."""
    try:
        path.symlink_to(CHAIN)
    except OSError:  # the file system has no links
        write_chain(run, path)


def read_densities(path: Path, draws: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """lnpost and lnlike, from the chain file of the run with these (chains, draws) `draws`.

    Both are NaN if the file is missing, damaged, or that of other draws.
    """
    expected = next(iter(draws.values()))
    with suppress(OSError, ValueError), warnings.catch_warnings(action="ignore"):  # NumPy warns of an empty file
        columns = np.loadtxt(path, delimiter="\t", usecols=(0, len(draws), len(draws) + 1), ndmin=2)
        first, log_posterior, log_likelihood = columns.T.reshape(3, *expected.shape)
        if np.allclose(first, expected, rtol=1e-8, atol=0):
            return log_posterior, log_likelihood
    return np.full(expected.shape, np.nan), np.full(expected.shape, np.nan)


def write_names(run: Run, path: Path) -> None:
    path.write_text("".join(f"{name}\n" for name in run.draws), encoding="utf-8")


def write_priors(run: Run, path: Path) -> None:
    path.write_text("".join(f"{name}:{run.priors[name]}\n" for name in run.draws), encoding="utf-8")


def write_runtime_info(run: Run, path: Path) -> None:
    record = {"format_version": FORMAT_VERSION, **run.record}
    lines = [f"{key} : {json.dumps(value)}" for key, value in record.items()]
    path.write_text("\n".join([*lines, "", NOTES, ""]), encoding="utf-8")
