"""Find which regions of a density hold mass, and fit a map to each. No chain takes part, so none can mislead it."""

import math

import jax
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from samplers.maps.fit import DensityPiece, MapFitter
from samplers.maps.optimizer import FitReport, Schedule
from samplers.maps.regions import LEAST_SHARE, Atlas, Regions, regions_of, shares_within
from samplers.maps.transport import Transport
from samplers.runtime.progress import announce
from samplers.runtime.trees import PyTree, real, stack

ROUGH_FIT = Schedule("", 600, shown=False)
ROUGH_DRAWS = 100  # that weigh a rough fit by importance sampling
DRAWS = 1000  # that weigh a full fit
BATCHES = 5  # into which those draws are cut, so that one far in a tail does not decide the mass
ROUGH_MARGIN = 8.0  # in ln(mass): a region whose rough fit is further below the best one's gets no full fit


def fit_atlas(key: PRNGKeyArray, transport: Transport, schedule: Schedule) -> tuple[Atlas, FitReport]:
    """The maps of all regions. Rough fits weigh every region, and those that matter get a full one.

    All fits use the same random numbers. Their maps then agree wherever their regions do, which lets a sampler switch.
    """
    fitter = MapFitter(transport)
    regions = regions_of(transport)
    if regions is None or schedule.steps < ROUGH_FIT.steps:
        parameters, report = fitter.fit(key, transport.parameters, fitter.everywhere(), schedule)
        return Atlas.of_one_map(transport.finish(parameters), regions), report

    announce("weighing the regions", shown=schedule.shown)
    rough, _ = fitter.fit(key, regions.starts[0], fitter.everywhere(), ROUGH_FIT)
    borders = jax.tree.map(real, regions.borders(rough))
    used = _regions_that_may_matter(key, fitter, regions, borders, rough)
    if not used[1:].any():  # the rough fit is then the first part of the only one
        rest = schedule if schedule.adaptive else schedule._replace(steps=schedule.steps - ROUGH_FIT.steps)
        parameters, report = fitter.fit(jax.random.fold_in(key, 2**29), rough, fitter.everywhere(), rest)
        return Atlas.of_one_map(transport.finish(parameters), regions), FitReport(fitter.steps, report.settled)

    several = used.sum() > 1
    fitted, reports = {}, {}
    log_masses = np.where(used, 0.0, -np.inf)
    for region in np.flatnonzero(used).tolist():
        piece = DensityPiece(borders, used, region)
        own = schedule._replace(label=f"{schedule.label} where {regions.names[region]}") if several else schedule
        fitted[region], reports[region] = fitter.fit(key, regions.starts[region], piece, own)
        if several:
            log_masses[region] = _log_mass(fitter.log_weights(key, fitted[region], piece, DRAWS))

    shares = shares_within(log_masses, -math.log(LEAST_SHARE))
    maps = {region: transport.finish(fitted[region]) for region in np.flatnonzero(shares).tolist()}
    filler = maps[int(np.argmax(shares))]  # for the rows of the regions that are not used
    atlas = Atlas(stack([maps.get(region, filler) for region in range(len(shares))]), borders, real(shares))
    return atlas, FitReport(fitter.steps, all(reports[region].settled for region in maps))


def _regions_that_may_matter(
    key: PRNGKeyArray, fitter: MapFitter, regions: Regions, borders: PyTree, rough: PyTree
) -> Bool[np.ndarray, " regions"]:
    """Which regions may hold mass, by a rough fit of each.

    `rough` is the fit of the whole density, from the first region's start.
    """
    count = len(regions.names)
    pieces = [DensityPiece(borders, np.ones(count, bool), region) for region in range(count)]

    def weigh(region: int, parameters: PyTree) -> float:
        return _log_mass(fitter.log_weights(key, parameters, pieces[region], ROUGH_DRAWS))

    def fit_and_weigh(region: int) -> float:
        parameters, _ = fitter.fit(key, regions.starts[region], pieces[region], ROUGH_FIT)
        return weigh(region, parameters)

    log_masses = [weigh(0, rough), *map(fit_and_weigh, range(1, count))]
    if log_masses[0] < max(log_masses):  # the first fit was free to leave the first region
        log_masses[0] = max(log_masses[0], fit_and_weigh(0))
    return shares_within(log_masses, ROUGH_MARGIN) > 0


def _log_mass(log_weights: Float[np.ndarray, " draws"]) -> float:
    """The logarithm of a region's mass by importance sampling, up to a constant.

    It is the median over batches, which one draw far in a tail cannot lead.
    """
    batches = np.where(np.isfinite(log_weights), log_weights, -np.inf).reshape(BATCHES, -1)
    return float(np.median(np.logaddexp.reduce(batches, axis=1)))
