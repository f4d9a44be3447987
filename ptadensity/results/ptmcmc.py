"""The chain directory of PTMCMCSampler, which la_forge and discovery read."""

import json
from pathlib import Path

import numpy as np

from ptadensity.results.posterior import FORMAT_VERSION, Posterior

NOTES = """\
chain_1.0.txt holds the chains one after another, without their warm-up: burn nothing.
After the parameters come lnpost, lnlike, the acceptance rate, and 1 (no tempering swaps).
lnpost is the joint density of the parameters and the latent variables, and lnlike is lnpost less the
parameters' log-prior. Unless the model has no latents, neither is marginalized: for reweighting or
evidences use `ptadensity loglike`."""


def write_chain(posterior: Posterior, path: Path) -> None:
    acceptance = posterior.statistics.get("acceptance_rate", np.ones(posterior.log_posterior.shape))
    columns = [*posterior.draws.values(), posterior.log_posterior, posterior.log_likelihood, acceptance]
    np.savetxt(path, np.column_stack([*map(np.ravel, columns), np.ones(acceptance.size)]), "%.10g", "\t")


def write_names(posterior: Posterior, path: Path) -> None:
    path.write_text("".join(f"{name}\n" for name in posterior.draws), encoding="utf-8")


def write_priors(posterior: Posterior, path: Path) -> None:
    path.write_text("".join(f"{name}:{posterior.priors[name]}\n" for name in posterior.draws), encoding="utf-8")


def write_runtime_info(posterior: Posterior, path: Path) -> None:
    record = {"format_version": FORMAT_VERSION, **posterior.record}
    lines = [f"{key} : {json.dumps(value)}" for key, value in record.items()]
    path.write_text("\n".join([*lines, "", NOTES, ""]), encoding="utf-8")
