"""The proposals that a jump of the spectra is made of. They act on standard normal coordinates, in all blocks at once.

A block is a set of parameters that are accepted together. Each pulsar is one, and the common parameters are the last.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import Fields, field_means, independent_variances
from ptadensity.core.densities.pulsar_integral import ByColumn, moments_by_column
from ptadensity.core.layout.data import Data, Rows
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays, Parameter

# The attempts of each proposal in one jump.
REDRAWS = 3  # from the prior, which the per-pulsar processes share between them
BIN_DRAWS = 5  # of one bin of each free spectrum
SWAPS = 8  # of two bins of each per-pulsar free spectrum

REDRAWN = 2  # about how many of a process's single parameters one attempt redraws
CANDIDATES = 32  # prior draws that compete for a bin, which a closed form scores cheaply
OFF = -6.0  # the coordinate that switches a bin off
SWAP_REACH = 3  # how many bins apart the two of a swap may be

Trial = tuple[Arrays, Float[Array, " blocks"]]  # coordinates, and Hastings terms relative to a standard normal


class GivenFields(NamedTuple):
    """A model with its fields and signals held fixed, in which the pulsars are independent."""

    density: Density
    fields: Fields
    shifts: Rows | None

    @property
    def pulsars(self) -> int:
        return self.density.layout.shape[0]

    def moments(self, normals: Arrays) -> tuple[Data, Columns, Columns]:
        """The data, phi and m at these coordinates of eta."""
        eta = from_normal(self.density.hyperparameters.spectral, normals)
        prior = evaluate_prior(self.density.layout, eta)
        data = self.density.data_given(prior, self.shifts)
        return data, independent_variances(prior), field_means(prior, self.fields)


class SpectralProposal(NamedTuple):
    propose: Callable[[Array, Arrays], Trial]  # from a key and the current coordinates
    attempts: int
    common: bool


def block_of(parameter: Parameter, pulsars: int) -> Int[np.ndarray, " *elements"]:
    """The block of each element of a parameter: its pulsar's index, or the last block if it is common."""
    return np.full(parameter.shape, pulsars) if parameter.pulsars is None else parameter.pulsars


def proposals_of(given: GivenFields) -> list[SpectralProposal]:
    """The proposals that suit this model's spectra, each with its number of attempts in a jump."""
    spectral = [p for p in given.density.hyperparameters.spectral if p.role == "spectrum"]
    common_processes = {p.process for p in spectral if p.pulsars is None}
    own_processes = {p.process for p in spectral if p.pulsars is not None}
    redraws = -(-REDRAWS // max(len(own_processes), 1))
    proposals = []
    for process in dict.fromkeys(p.process for p in spectral):
        single = [p for p in spectral if p.process == process and p.bins is None]
        # A lone common process has one mode, but several can trade places.
        if single and (process in own_processes or len(common_processes) > 1):
            proposals.append(SpectralProposal(partial(_redraw, single, given), redraws, process in common_processes))
    for p in spectral:
        if p.bins is not None:
            proposals.append(SpectralProposal(partial(_draw_bin, p, given), BIN_DRAWS, p.pulsars is None))
        if p.bins is not None and p.pulsars is not None:
            proposals.append(SpectralProposal(partial(_swap_bins, p, given), SWAPS, False))
    return proposals


def _redraw(parameters: Sequence[Parameter], given: GivenFields, key: Array, current: Arrays) -> Trial:
    """Draw some of a process's parameters from the prior."""
    trial = dict(current)
    for p, (mask_key, draw_key) in zip(parameters, jax.random.split(key, (len(parameters), 2)), strict=True):
        fresh = jax.random.normal(draw_key, p.shape, current[p.key].dtype)
        redraw = len(parameters) <= REDRAWN or jax.random.uniform(mask_key, p.shape) < REDRAWN / len(parameters)
        trial[p.key] = jnp.where(redraw, fresh, current[p.key])
    return trial, jnp.zeros(given.pulsars + 1, fresh.dtype)


def _draw_bin(p: Parameter, given: GivenFields, key: Array, current: Arrays) -> Trial:
    """Nearly a Gibbs draw of one bin in each block, which steps straight between its plateau and its peak.

    With the bin switched off, one evaluation gives the likelihood of any value in closed form. The present value
    competes by that with draws from the prior, and the Hastings term makes up for what the closed form misses.
    """
    bin_key, candidate_key, choice_key = jax.random.split(key, 3)
    placement = next(each for each in given.density.layout.placements if each.name == p.process)
    values = current[p.key]
    blocks = block_of(p, given.pulsars)
    chosen = p.bins == _pick_bins(bin_key, blocks, given.pulsars)[blocks]

    data, off_variances, off_means = given.moments(current | {p.key: jnp.where(chosen, OFF, values)})
    moments = ByColumn(*map(placement.take, moments_by_column(data, off_variances, off_means)))

    def log_likelihoods(candidate: Array) -> Float[Array, " blocks"]:
        _, variances, means = given.moments(current | {p.key: candidate})
        more_variances = placement.take(jnp.maximum(variances - off_variances, 0))
        more_means = placement.take(means - off_means)
        by_member = _log_value_by_bin(moments, more_variances, more_means).sum(axis=1)
        member_blocks = np.full(len(by_member), given.pulsars) if p.pulsars is None else placement.pulsars
        return jnp.zeros(given.pulsars + 1, values.dtype).at[member_blocks].add(by_member)

    fresh = jax.random.normal(candidate_key, (CANDIDATES, given.pulsars + 1), values.dtype)[:, blocks]
    candidates = jnp.concatenate([values[None], jnp.where(chosen, fresh, values)])
    scores = jnp.nan_to_num(jax.vmap(log_likelihoods)(candidates), nan=-jnp.inf, neginf=-jnp.inf)
    winners = jax.random.categorical(choice_key, scores, axis=0)
    trial = jnp.take_along_axis(candidates, winners[blocks][None], axis=0)[0]
    winning_scores = jnp.take_along_axis(scores, winners[None], axis=0)[0]
    return current | {p.key: trial}, scores[0] - winning_scores


def _log_value_by_bin(
    moments: ByColumn, more_variances: Float[Array, "members width"], more_means: Float[Array, "members width"]
) -> Float[Array, "members bins"]:
    """ln Z, up to a constant, when one bin's phi and m alone rise by so much.

    The 2 x 2 G of the bin's sine and cosine is diagonal along two perpendicular directions, which then add.
    """
    of_sine, of_cosine = moments.information[:, ::2], moments.information[:, 1::2]
    between = moments.neighbour[:, ::2]
    angle = jnp.arctan2(2 * between, of_sine - of_cosine) / 2
    spread = jnp.hypot(2 * between, of_sine - of_cosine)
    strong = (of_sine + of_cosine + spread) / 2 + 1e-30
    weak = jnp.maximum(strong - spread, 1e-6 * strong)

    def along(direction: Array, pairs: Array) -> Array:
        return jnp.cos(direction) * pairs[:, ::2] + jnp.sin(direction) * pairs[:, 1::2]

    total = jnp.zeros_like(strong)
    for direction, information in ((angle, strong), (angle + np.pi / 2, weak)):
        root = jnp.sqrt(information)
        misfit = along(direction, moments.score) / root - root * along(direction, more_means)
        growth = 1 + more_variances[:, ::2] * information
        total -= (misfit**2 / growth + jnp.log(growth)) / 2
    return total


def _swap_bins(p: Parameter, given: GivenFields, key: Array, current: Arrays) -> Trial:
    """Swap two nearby bins in each pulsar: in a short one, either can hold the same power."""
    assert p.bins is not None
    first_key, reach_key = jax.random.split(key)
    values = current[p.key].ravel()
    bins = p.bins.ravel()
    blocks = block_of(p, given.pulsars).ravel()
    first = _pick_bins(first_key, blocks, given.pulsars)[blocks]
    reach = _log_uniform_integers(reach_key, np.full(given.pulsars, SWAP_REACH))[blocks]
    reach = jnp.where(first + reach < np.bincount(blocks)[blocks], reach, 0)
    swapped = values[np.arange(len(bins)) + reach * (bins == first) - reach * (bins == first + reach)]
    return current | {p.key: swapped.reshape(p.shape)}, jnp.zeros(given.pulsars + 1, values.dtype)


def _pick_bins(key: Array, blocks: np.ndarray, pulsars: int) -> Int[Array, " blocks"]:
    """One bin for each block. The lowest come most often, as they are the most entangled with other noise."""
    return _log_uniform_integers(key, np.bincount(blocks.ravel(), minlength=pulsars + 1)) - 1


def _log_uniform_integers(key: Array, highest: np.ndarray) -> Array:
    return jnp.minimum((highest + 1.0) ** jax.random.uniform(key, highest.shape), highest).astype(int)
