"""The likelihood of an uncorrelated common process, pulsar by pulsar (Taylor et al. 2022, arXiv:2202.10534)."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import SEEDS, whole_number
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound
from ptadensity.core.parameters.naming import Parameter
from ptadensity.inputs.files.read import PathLike
from ptadensity.model.model import Model
from ptadensity.moves.blocks.declaration import blocked_density
from ptadensity.moves.blocks.likelihood import BlockedDensity
from ptadensity.moves.blocks.mixing import is_mixed
from ptadensity.moves.blocks.slow_processes import is_red
from ptadensity.pulsars.findings import listed
from ptadensity.workflows.factorized.folder import write_factorized
from ptadensity.workflows.factorized.result import FactorizedLikelihood, finer_values
from ptadensity.workflows.run.results.run import warn_of_all
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import check_model
from ptadensity.workflows.shared.by_pulsar.dropping import Dropped, dropped_process, terms_on_grid
from ptadensity.workflows.shared.by_pulsar.own_noise import NoiseProposal, Points, failures_in_words, on_all_cores
from ptadensity.workflows.shared.check_folder import CheckFolder
from ptadensity.workflows.shared.figures.saving import Formats, checked_formats
from ptadensity.workflows.shared.folders import output_folder
from ptadensity.workflows.shared.origin import origin_of_model
from samplers.runtime import Progress, trace_program

VALUES, PILOT_STRIDE = 70, 8  # of the grid; and the pilots see every eighth
BATCH, BATCHES = 32, 64  # points in one call of the program, and the calls
PILOTS, PILOT_BATCHES = 4, 16
LARGE_ERROR, NEGLIGIBLE = 0.3, 10.0  # in ln L; it does not matter that far below a pulsar's peak


def factorized_likelihood(
    model: Model, out: PathLike | None = None, seed: int = 0, *, figures: Formats = (), progress: bool = True
) -> FactorizedLikelihood:
    """Each pulsar's likelihood of the common amplitude, as `ptadensity factorized` finds it. It needs no run.

        L(A) = prod_a Z_a(A),    Z_a(A) = the integral of pulsar a's likelihood over its own noise parameters

    Args:
        model: With one common process, which is uncorrelated and samples one parameter, and with fixed white noise.
        out: A folder for summary.json and factorized.png. Without it nothing is written.
        seed: It fixes the points of the integrals.
        figures: As for `run`, like the next.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), orf="curn")
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -14.0}, pulsars=3)
        >>> found = pta.analysis.factorized_likelihood(pta.build_model(array.pulsars, [background]), progress=False)
        >>> round(found.summary()["median"])
        -14
    """
    path = output_folder(out, resume=False)
    seed, formats = whole_number(seed, "seed", *SEEDS), checked_formats(figures)
    check_model(model)
    folder = CheckFolder(path, "factorized", seed, formats) if path else None
    if folder:
        folder.refuse_if_taken()
    with computing_in(model.dtype):
        found = factorize(model, seed, progress)
        if folder:
            write_factorized(found, origin_of_model("factorized", model), folder)
    warn_of_all([*found.problems, *found.remarks], converged=found.converged)
    return replace(found, folder=path)


def factorize(model: Model, seed: int, progress: bool) -> FactorizedLikelihood:
    """The work of `factorized_likelihood` and of the command, within `computing_in`."""
    placement, blocked = dropped_process(model, None), _blocked(model)
    parameter = _one_parameter(blocked)
    low, high = parameter.prior.support
    values = low + (high - low) * (np.arange(VALUES) + 0.5) / VALUES
    grid = values.astype(model.dtype)
    proposal = NoiseProposal(blocked.coordinates.own_labels >= 0, np.random.default_rng(seed))
    function = Bound(terms_on_grid, blocked, Dropped(name=placement.name))

    def weighted(
        grid: np.ndarray, batches: int, bar: Progress
    ) -> tuple[Points, Float[np.ndarray, "points cases pulsars"], int]:
        points = proposal.draw(batches * BATCH)
        calls = [(batch, grid) for batch in np.split(points.astype(model.dtype), batches)]
        terms, failed = on_all_cores(trace_program(function, calls[0], light=True)(), calls, bar)
        return points, np.concatenate(terms) + proposal.log_ratios(points)[:, None], failed

    with Progress("integrating each pulsar", PILOTS * PILOT_BATCHES + BATCHES, shown=progress) as bar:
        for _ in range(PILOTS):
            proposal.fit(*weighted(grid[::PILOT_STRIDE], PILOT_BATCHES, bar)[:2])
        _, log_weights, failed = weighted(grid, BATCHES, bar)
    totals = np.logaddexp.reduce(log_weights, axis=0)
    shares = np.exp(log_weights - totals)
    log_likelihoods, errors = (totals[1:] - totals[0]).T, np.linalg.norm(shares[:, 1:] - shares[:, :1], axis=0).T
    matters = log_likelihoods > log_likelihoods.max(axis=1, keepdims=True) - NEGLIGIBLE
    is_rough = np.any(matters & ~(errors < LARGE_ERROR), axis=1) | ~np.isfinite(log_likelihoods).all(axis=1)
    rough = [name for name, each in zip(placement.names, is_rough, strict=True) if each]
    problem = f"the integral over the own noise of {listed(rough)} is too rough to trust; fix some of its parameters."
    found = FactorizedLikelihood(
        parameter=parameter.key,
        values=values,
        log_prior=np.asarray(parameter.prior.logpdf(values.astype(model.dtype)), float),
        log_likelihoods=dict(zip(placement.names, log_likelihoods, strict=True)),
        errors=dict(zip(placement.names, errors, strict=True)),
        problems=(problem,) if rough else (),
        fine_log_prior=np.asarray(parameter.prior.logpdf(finer_values(values).astype(model.dtype)), float),
        remarks=tuple(failures_in_words(failed)),
    )
    return _with_error(found, shares)


def _with_error(found: FactorizedLikelihood, shares: Float[np.ndarray, "points cases pulsars"]) -> FactorizedLikelihood:
    """That of ln B has three parts: of the pulsars' integrals, of the interpolation, and of the sum over the prior.

    `shares` are those of each point in a pulsar's integral: without the process, and then at each value.
    """
    points, density, log_factor = found.posterior()
    weights = density.reshape(len(found.values), -1).sum(axis=1) / density.sum()
    of_integrals = np.linalg.norm(np.einsum("pvs,v->ps", shares[:, 1:], weights) - shares[:, 0])
    of_interpolation = log_factor - found.posterior(degree=3)[2]
    of_prior = np.logaddexp.reduce(found.log_prior_at(points)) + np.log(points[1] - points[0])  # which should be zero
    error = math.hypot(of_integrals, of_interpolation, of_prior)
    problem = (
        f"the error of ln B is {error:.2g}, too large to trust; narrow the range of the prior of {found.parameter}."
    )
    problems = found.problems or ((problem,) if not error < LARGE_ERROR else ())
    return replace(found, log_error=error, problems=problems)


def _blocked(model: Model) -> BlockedDensity:
    """Only the coordinates in a pulsar's block are integrated over. So red noise and free spectra stay there."""
    blocked = model.blocks.density
    binned = {p.process for p in blocked.slow.processes if p.bins is not None}
    in_blocks = {p.name for p in model.placements if (is_red(p) or p.name in binned) and not is_mixed(p)}
    slow = tuple(name for name in blocked.slow.process_names if name not in in_blocks)
    return blocked if slow == blocked.slow.process_names else blocked_density(blocked.density, slow)


def _one_parameter(blocked: BlockedDensity) -> Parameter:
    shared = blocked.coordinates.shared_parameters
    if blocked.density.shapes["z"]:
        raise InputError("with correlations the likelihood is no product over the pulsars; use --orf curn (orf='curn')")
    if len(shared) != 1 or shared[0].shape or shared[0].role != "spectrum":
        names = listed([str(name) for p in shared for name in p.names.flat]) or "none"
        raise InputError(
            f"the pulsars must share one parameter, of the spectrum, as with --gamma 13/3; they have {names}"
        )
    if not np.isfinite(shared[0].prior.support).all():
        raise InputError(f"the prior of {shared[0].key} needs bounds, between which the likelihood is found")
    if (blocked.slow.labels >= 0).any():
        raise InputError(
            "a pulsar has sampled white noise, a signal, a dense prior, a sampled index or over six "
            "parameters; fix those at their fits"
        )
    return shared[0]
