"""Every pulsar's dropout factor, from the draws of one run.

At each draw, a pulsar's own noise parameters x_0 are joined by fresh ones x_k from a proposal q. With r = prior / q,

    1 / factor = < sum_k r(x_k) L_without(x_k) / sum_k r(x_k) L_with(x_k) >,

averaged over the draws. That is exact for any q and any number of points (Neal 2011, arXiv:1101.0387). The fresh points
reach the noise that would take the place of the common process, which the run itself may seldom visit.

The draws never reach the shared parameters s that one pulsar alone rules out, which in a small array can be much of
their prior. So each draw also has a fresh s' from it. Where the ratio at s' exceeds any among the draws, it adds

    L_without(s') q(s) / (L_with(s) prior(s)),

with the whole array's likelihoods and a density q that is fitted to the draws. The mean of the last factor is 1 / Z.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import SEEDS, whole_number
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound
from ptadensity.core.densities.density import Position
from ptadensity.core.densities.fields import has_gaussian_field
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.naming import Arrays
from ptadensity.inputs.files.read import PathLike
from ptadensity.model.model import Model
from ptadensity.moves.blocks.audit import host_logdensity
from ptadensity.moves.transport.regions import varied_common
from ptadensity.pulsars.findings import listed
from ptadensity.workflows.dropout.folder import write_dropout
from ptadensity.workflows.dropout.result import DropoutFactors
from ptadensity.workflows.run.results.run import Run, warn_of_all
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.shared.by_pulsar.dropping import Dropped, dropped_process, terms_at_draw
from ptadensity.workflows.shared.by_pulsar.own_noise import (
    NoiseProposal,
    Points,
    failures_in_words,
    log_bulk_density,
    on_all_cores,
)
from ptadensity.workflows.shared.check_folder import CheckFolder
from ptadensity.workflows.shared.figures.saving import Formats, checked_formats
from ptadensity.workflows.shared.folders import output_folder
from ptadensity.workflows.shared.origin import origin_of_model
from samplers.convergence import correlation_time
from samplers.maps import LEAST_SHARE
from samplers.runtime import Progress, row_of, trace_program
from samplers.sweeping import blocked_target, can_weigh

POOLS, FRESH = 1000, 11  # about how many sums there are in all, and the fresh points in each
PILOTS, PILOT_POOLS = 2, 100  # rounds that shape the proposal
LARGE_ERROR = 0.3  # of a factor, relative to itself
# Draws in which the process is quiet count 1 in the mean. Were a few missed, a factor this near their number is wrong.
LEAST_DRAWS_PER_UNIT = 4
NOTHING = -1e9  # the least ln L, which keeps differences finite
OTHER_DENSITY = 1.0  # a difference in the log-density by which a run is of other data
STREAM = 2**28  # added to the seed, apart from all that the samplers draw

Ratios = Float[np.ndarray, "draws cases members"]  # without the process, and then without its correlations


class _Draws(NamedTuple):
    """As `blocks.coordinates` sorts them, chain after chain."""

    own: Points
    shared: Float[np.ndarray, "draws shared"]
    slow: Float[np.ndarray, "draws groups size"]
    z: Arrays


def dropout(
    model: Model,
    run: Run,
    out: PathLike | None = None,
    seed: int = 0,
    *,
    process: str | None = None,
    figures: Formats = (),
    progress: bool = True,
) -> DropoutFactors:
    """How much each pulsar supports a common process, as `ptadensity dropout` finds it.

        factor = Z(the model) / Z(the model with the process in every pulsar but this one)

    All come from the one run. Those that it cannot measure are named in a `ConvergenceWarning`.

    Args:
        model: One that sweeps can sample, with a common process that is no monopole or dipole.
        run: Of that model, by sweeps or NUTS. With correlations it must be as `run` returns it, as `read_run` gives no
            latents; `run(model, out, resume=True)` returns a finished run at once.
        out: A folder for summary.json and dropout.png. Without it nothing is written.
        seed: It fixes the fresh points.
        process: The name of the common process, if there are several.
        figures: As for `run`, like the next.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -15.5}, pulsars=3)
        >>> model = pta.build_model(array.pulsars, [background])
        >>> found = pta.analysis.dropout(model, pta.analysis.run(model, chains=2, progress=False), progress=False)
        >>> sorted(found.factors)
        ['SIM0000', 'SIM0001', 'SIM0002']
    """
    placement, path = dropped_process(model, process), output_folder(out, resume=False)
    seed, formats = whole_number(seed, "seed", *SEEDS), checked_formats(figures)
    folder = CheckFolder(path, "dropout", seed, formats) if path else None
    if folder:
        folder.refuse_if_taken()
    with computing_in(model.dtype):
        found = dropout_factors(model, run, placement, seed, progress)
        if folder:
            write_dropout(found, origin_of_model("dropout", model), folder)
    warn_of_all(found.problems, converged=found.converged)
    return replace(found, folder=path)


def dropout_factors(model: Model, run: Run, placement: Placement, seed: int, progress: bool) -> DropoutFactors:
    """The work of `dropout` and of the command, within `computing_in`."""
    draws = _draws_of(model, run)
    ratios, failed = _ratios(model, placement, draws, seed, progress)
    times = np.array([[correlation_time(own[None]) for own in case.T] for case in ratios.swapaxes(0, 1)])
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = 1 / ratios.mean(axis=0)
        errors = factors**2 * ratios.std(axis=0) * np.sqrt(times / len(ratios))
    is_rough = ~np.all(errors < LARGE_ERROR * factors, axis=0)
    resolved = len(ratios) if may_be_quiet(model, run, placement) else 1 / LEAST_SHARE
    is_rough |= LEAST_DRAWS_PER_UNIT * factors[0] > resolved
    failures = [] if run.converged else ["the run had not converged."]
    if is_rough.any():
        names = listed([name for name, rough in zip(placement.names, is_rough, strict=True) if rough])
        failures.append(
            f"the posterior changes so much without {names} that this run cannot measure the factor, whatever its "
            "stated error. Try more --chains, or `compare` against a model file in which the process has a list of "
            "the other `pulsars`."
        )

    def named(cases: np.ndarray, case: int) -> dict[str, float]:
        return dict(zip(placement.names, cases[case].tolist(), strict=True)) if case < len(cases) else {}

    return DropoutFactors(
        process=placement.name,
        factors=named(factors, 0),
        errors=named(errors, 0),
        correlation_factors=named(factors, 1),
        correlation_errors=named(errors, 1),
        failures=tuple(failures),
        problems=(*failures, *failures_in_words(failed), *run.problems),
    )


def may_be_quiet(model: Model, run: Run, placement: Placement) -> bool:
    """False only if the run has weighed the regions of that process, and found no other with `LEAST_SHARE`."""
    has_regions = placement.name in [p.name for p in varied_common(model.density)]
    is_weighed = has_regions and (run.sampler == "nuts" or can_weigh(blocked_target(model.blocks, None)[0]))
    return not is_weighed or bool(run.record.get("regions"))


def _ratios(model: Model, placement: Placement, draws: _Draws, seed: int, progress: bool) -> tuple[Ratios, int]:
    """What each draw adds to the mean that is 1 / factor, and the number of terms that failed."""
    random = np.random.default_rng([seed, STREAM])
    proposal, count = NoiseProposal(model.blocks.own >= 0, random), len(draws.own)
    cases = 3 if has_gaussian_field(placement) else 2

    def arguments(draw: int, points: Points) -> list[object]:
        given = points, random.normal(size=draws.shared.shape[1]), *row_of(draws, draw)[1:]
        return [random.integers(2**31, dtype=np.int32), *jax.tree.map(lambda each: each.astype(model.dtype), given)]

    function = Bound(terms_at_draw, model.blocks.density, Dropped(name=placement.name))
    program = trace_program(function, arguments(0, proposal.draw(1 + FRESH)), light=True)()

    def weighted(chosen: np.ndarray, bar: Progress) -> tuple[np.ndarray, np.ndarray, int]:
        """The pools of points; (pools, points, conditions, cases, pulsars) logarithms of r L; and the failed terms."""
        points = np.array([np.concatenate([draws.own[[draw]], proposal.draw(FRESH)]) for draw in chosen])
        terms, failed = on_all_cores(program, list(map(arguments, chosen, points)), bar)
        terms = terms.clip(NOTHING) + np.array([proposal.log_ratios(pool) for pool in points])[:, :, None]
        return points, terms.reshape(*terms.shape[:2], -1, cases, terms.shape[-1]), failed

    repeats = max(round(POOLS / count), 1)
    with Progress("dropping each pulsar", PILOTS * PILOT_POOLS + repeats * count, shown=progress) as bar:
        for _ in range(PILOTS):
            points, terms, _ = weighted(random.integers(count, size=PILOT_POOLS), bar)
            log_weights = terms[:, :, 0] - np.logaddexp.reduce(terms[:, :, 0, :1], axis=1, keepdims=True)
            proposal.fit(np.concatenate(points), np.concatenate(log_weights))
        _, terms, failed = weighted(np.repeat(np.arange(count), repeats), bar)
    sums = np.logaddexp.reduce(terms, axis=1)
    log_ratios, of_array = sums[:, :, 1:] - sums[:, :, :1], sums[:, :, :1].sum(axis=3, keepdims=True)
    over_evidence = np.repeat(log_bulk_density(draws.shared), repeats)[:, None, None] - of_array[:, -2]
    is_unvisited = log_ratios[:, -1] > log_ratios[:, -2].max(axis=0)
    of_fresh = np.where(is_unvisited, log_ratios[:, -1] + of_array[:, -1] + over_evidence, -np.inf)
    ratios = (np.exp(log_ratios[:, 0]) + np.exp(of_fresh))[:, :, placement.pulsars]
    return ratios.reshape(count, repeats, *ratios.shape[1:]).mean(axis=1), failed


def _draws_of(model: Model, run: Run) -> _Draws:
    if not isinstance(run, Run) or run.sampler not in ("sweeps", "nuts"):
        raise InputError("expected a Run of sweeps or NUTS, as ptadensity.analysis.run gives it")
    if list(model.priors) != list(run.draws):
        raise InputError("the run is of another model: their parameters differ")
    positions = _positions_of(model, run)
    if not abs(host_logdensity(model.density, row_of(positions, 0)) - run.statistics["lp"][0, 0]) < OTHER_DENSITY:
        raise InputError("the run is of other data or priors: the model does not give its log-density")
    blocked, normals = model.blocks.density, positions["eta"] | positions["theta"]
    return _Draws(*blocked.coordinates.sorted_normals(normals), blocked.slow.sorted_normals(normals), positions["z"])


def _positions_of(model: Model, run: Run) -> Position:
    """A run keeps the latents of few draws. A model that has none can use more."""
    if model.density.shapes["z"]:
        if run.positions is None:
            raise InputError("a run from read_run holds no latents; get it from analysis.run(model, out, resume=True)")
        return jax.tree.map(np.asarray, run.positions)
    step = math.ceil(run.log_posterior.size / POOLS)

    def values_of(names: np.ndarray) -> np.ndarray:
        columns = [run.draws[name].ravel()[::step] for name in names.flat]
        return np.stack(columns, axis=-1).reshape(-1, *names.shape).astype(model.dtype)

    return jax.tree.map(np.asarray, jax.vmap(model.unconstrain)({}, *jax.tree.map(values_of, model.names)))
