"""Refuse two models that cannot be compared, before either is sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.inputs.config.describe import table_of
from ptadensity.model.model import Model
from ptadensity.workflows.compare.folder import FOLDERS
from ptadensity.workflows.compare.same_data import baseline_gap, check_same_data, has_white_part
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import RunOptions, check_model, is_gaussian, sampler_settings
from ptadensity.workflows.run.sampling.resuming import saved_route
from ptadensity.workflows.run.sampling.routes import with_route
from ptadensity.workflows.run.storage.folder import CHECKPOINT
from ptadensity.workflows.shared.origin import origin_of_model

SAME_MODELS = "the two models are the same, so their Bayes factor is 1"


class ComparisonPlan(NamedTuple):
    """Two models that can be compared, with all that their runs need.

    Attributes:
        models: The one that a Bayes factor above 1 favours, and then the other.
        gap: Their `baseline_gap`.
        options: For both runs.
        out: The comparison's folder, if it has one.
        origins: What `shared.origin` records of each model and its data.
    """

    models: Sequence[Model]
    gap: float
    options: RunOptions
    out: Path | None
    origins: Sequence[Mapping[str, Any]]


def plan_comparison(
    models: Sequence[Model],
    options: RunOptions,
    out: Path | None,
    origins: Sequence[Mapping[str, Any]] = (),
    advice: str = "",
) -> ComparisonPlan:
    """Check that the models differ, that their data do not, and that `options` suit both.

    Models that were set up from files come with their `origins`, whose fingerprints identify the data. Without those,
    the data are compared through the models' own arrays. `advice` follows the refusal of two models that are the same.
    """
    for model in models:
        check_model(model)
    with computing_in(*(model.dtype for model in models)):
        options = _options_for(models, options, out)
        if origins and origins[0]["fingerprint"] != origins[1]["fingerprint"]:
            raise InputError(
                "the models read the files, or leave out noise keys, in different ways, so their data differ"
            )
        if not origins and not has_white_part(*models):
            check_same_data(*models)
        gap = baseline_gap(*models)
        has_one_table = bool(origins) and origins[0]["model"] == origins[1]["model"]
        if has_one_table or _are_identical(models, gap):
            raise InputError(f"{SAME_MODELS}. {advice}" if advice else f"{SAME_MODELS}; change a part of one")
        if not origins:
            origins = [origin_of_model("compare", model) if out else {"command": "compare"} for model in models]
    return ComparisonPlan(models, gap, options, out, origins)


def _are_identical(models: Sequence[Model], gap: float) -> bool:
    """Of two models of the same data, with their `baseline_gap`. A user's functions are not looked into."""
    first, second = models
    if first is second:
        return True
    table = table_of(first)
    if gap or table is None or table != table_of(second):
        return False
    # The tables do not hold the values of the white noise, which shape the densities' arrays.
    return all(map(np.array_equal, jax.tree.leaves(first.density), jax.tree.leaves(second.density)))


def _options_for(models: Sequence[Model], options: RunOptions, out: Path | None) -> RunOptions:
    """`options` with SMC if both need it. What would stop the second run is refused before the first starts."""
    if models[0].pulsars != models[1].pulsars:
        raise InputError("the models have different pulsars, and a Bayes factor needs the same data")
    gaussian = all(map(is_gaussian, models))
    if options.sampler == "vi":
        raise InputError("a variational fit gives only a bound on the evidence; compare with sweeps, nuts or smc")
    if options.sampler in ("sweeps", "nuts") and not gaussian:
        raise InputError(
            "a model is not Gaussian, so it has no marginal likelihood to bridge; use --sampler smc (sampler='smc')"
        )
    if not gaussian or (out and options.resume and saved_route(out / FOLDERS[0] / CHECKPOINT)[0] == "smc"):
        options = replace(options, sampler=options.sampler or "smc")
    for name, model in zip(FOLDERS, models, strict=True):
        sampler_settings(model, with_route(options, model, out / name / CHECKPOINT if out else None))
    return options
