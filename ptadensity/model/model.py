"""The model that users hold: a pytree of its data, with the functions and the facts that samplers need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_array
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound, pytree, static
from ptadensity._base.units import NANOSECOND
from ptadensity.core.assembly.residuals import Residuals, TimeDomain
from ptadensity.core.densities.density import Density, marginal_offset, offset_marginal
from ptadensity.core.densities.hyperparameters import Hyperparameters
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.naming import check_dtype
from ptadensity.core.white.build import baseline_of
from ptadensity.model import functions
from ptadensity.model.sampling import ModeFinder, PosteriorTransport
from ptadensity.pulsars.pulsar import Pulsar

if TYPE_CHECKING:
    from ptadensity.moves.blocks.declaration import PulsarBlocks

HostArrays = dict[str, np.ndarray]


def _of_density(function: Callable[..., Any]) -> "cached_property[Bound]":
    """An attribute that is `function`, compiled, with the model's data filled in."""

    def bind(model: "Model") -> Bound:
        return Bound(function, model._typed_density)

    bind.__doc__ = function.__doc__
    return cached_property(bind)


@pytree
class Model:
    """A posterior, as made by `build_model`.

    It is a pytree whose leaves are its data, so it can be an argument of `jit`, `vmap` and `grad`. Models of the same
    processes, on pulsars of the same names with data of the same shapes, share compiled programs. Its functions are
    pytrees of the same data. If its parts pickle, as the built-in ones do, then so does it, and so do they.

    `z` (latents), `eta` (spectral parameters) and `theta` (deterministic parameters, `{}` where there are none) are
    dictionaries of arrays. `eta` and `theta` hold physical values, with the pulsars on the first axis. A `position` is
    `{"z": ..., "eta": ..., "theta": ...}` with every parameter mapped to the real line.

    Attributes:
        logdensity: `(z, eta, theta)` to the log-posterior, priors included; -inf outside them. A fourth argument,
            `beta` in [0, 1], raises the coefficients' likelihood to that power. It may be traced, and at 0 gives the
            normalized prior. The constant that is left out is then beta times `log_offset`.
        unconstrained_logdensity: `(position)` to the same posterior, Jacobian included, for samplers. It takes
            `beta` too.
        constrain: `(position)` to `(z, eta, theta)`.
        unconstrain: `(z, eta, theta)` to a position.
        prior_position: `(key)` to an exact draw of a position at beta = 0. Gaussian models only.
        sample_prior: `(key)` to `(z, eta, theta)`, with parameters from their priors and a standard normal z.
        log_prior: `(eta, theta)` to the normalized log-prior.
        unconstrained_log_prior: `(position)` to the same prior over a position's `eta` and `theta` alone. It leaves
            out z, so a sampler that tempers needs `prior_and_likelihood`.
        log_marginal_likelihood: `(eta, theta)` to ln L(model) - ln L(white noise only), with no latents left.
            A non-Gaussian model has none, and raises InputError. It is -inf for a binary that the model cannot
            compute: one that merges before the last TOA, or leaves the Fourier basis. Where `white_noise` is a part
            of the model, "white noise only" is the TOAs' uncertainties as they stand, with no EFAC, EQUAD or ECORR.
        coefficients: `(key, z, eta, theta)` to the (pulsars, columns) coefficients, s, summed over the processes that
            share a column. The collapsed form uses `key` to draw what it integrated out.
        components: `(key, z, eta, theta)` to each process's own coefficients, s, by name: (its pulsars, its columns).
            They sum to `coefficients` with the same key.
        pulsars: The pulsars' names, in the order of every array.

    >>> import jax
    >>> import ptadensity as pta
    >>> noise = [pta.red_noise(frequencies=2)]
    >>> models = [pta.build_model(pta.simulate(seed, noise, pulsars=2, years=2).pulsars, noise) for seed in (0, 1)]
    >>> stacked = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *models)
    >>> point = models[0].sample_prior(jax.random.key(0))
    >>> jax.vmap(lambda model: model.logdensity(*point))(stacked).shape
    (2,)
    """

    pulsars: tuple[str, ...] = static()
    density: Density  # not a stable interface

    logdensity = _of_density(functions.logdensity)
    unconstrained_logdensity = _of_density(functions.unconstrained_logdensity)
    constrain = _of_density(functions.constrain)
    unconstrain = _of_density(functions.unconstrain)
    prior_position = _of_density(functions.prior_position)
    sample_prior = _of_density(functions.sample_prior)
    log_prior = _of_density(functions.log_prior)
    unconstrained_log_prior = _of_density(functions.unconstrained_log_prior)
    log_marginal_likelihood = _of_density(functions.log_marginal_likelihood)
    coefficients = _of_density(functions.coefficients)
    components = _of_density(functions.components)

    def __repr__(self) -> str:
        return f"Model({self.form}, {len(self.pulsars)} pulsars, {len(self.priors)} parameters, {self.dtype})"

    def prior_and_likelihood(self) -> tuple[Bound, Bound]:
        """Two functions of a whole position, whose sum is `unconstrained_logdensity`, for samplers that temper.

        The first is the normalized density of `prior_position`, z included. The second is the rest. Add `log_offset`
        to the ln Z that a sampler finds from them, to make it relative to white noise only.

        >>> import jax
        >>> import ptadensity as pta
        >>> background = [pta.common_process(frequencies=2)]
        >>> model = pta.build_model(pta.simulate(0, pulsars=3, years=3).pulsars, background)
        >>> log_prior, log_likelihood = model.prior_and_likelihood()
        >>> position = model.prior_position(jax.random.key(0))
        >>> total = log_prior(position) + log_likelihood(position)
        >>> bool(jax.numpy.isclose(total, model.unconstrained_logdensity(position)))
        True
        """
        density = self._typed_density
        return Bound(functions.position_log_prior, density), Bound(functions.position_log_likelihood, density)

    # For samplers. With signals, the first of these to be used searches for their modes, on the host.

    @property
    def initial_position(self) -> Bound:
        """`(key)` to a position near the bulk of the posterior."""
        return Bound(functions.initial_position, self._typed_density, self._finder.modes())

    @property
    def jump(self) -> Bound:
        """`(key, position)` to a proposed position and ln q(back) - ln q(forth), or +inf if it needs no correction.

        It is a Metropolis-Hastings proposal between the modes of the pulsars' noise and of the signals, to use between
        gradient steps.
        """
        return Bound(functions.jump, self._typed_density, self._finder.modes())

    @cached_property
    def transport(self) -> PosteriorTransport:
        """A change of variables, learned before sampling, that makes the posterior nearly normal: for `samplers`."""
        return PosteriorTransport(self._typed_density, self._finder)

    @cached_property
    def blocks(self) -> "PulsarBlocks":
        """The same posterior with each pulsar as a block, for `samplers.sweeps`; or an InputError that says why not."""
        from ptadensity.moves.blocks.declaration import PulsarBlocks  # late, as it imports the samplers

        return PulsarBlocks(self._typed_density)

    # The data

    @property
    def roots(self) -> Float[Array, "pulsars rows columns"]:
        """R, 1/s, so that `ln L = -|y - R a|^2 / 2` for the `coefficients` a. Zeros fill what a pulsar lacks.

        Sampled white noise changes R and y. These are then for one value of it, a rough fit.
        """
        roots = self.density.data.roots / NANOSECOND
        for p in self.placements:
            if p.process.basis is not None:
                sizes = p.place(1 / p.to_own_units(jnp.ones(p.indices.shape, self.dtype)), self.density.layout.shape)
                roots *= jnp.where(sizes > 0, sizes, 1)[:, None]
        return roots

    @property
    def projections(self) -> Float[Array, "pulsars rows"]:
        """y: the whitened residuals in the rows of R. White noise alone gives each a standard normal."""
        return self.density.data.projections

    def with_projections(self, projections: Float[Array | np.ndarray, "pulsars rows"]) -> "Model":
        """The same model of another y. It can be traced, and serves reduced data too.

        It does not serve a model with signals or with sampled white noise.

        `roots` times coefficients a, plus standard normal numbers, is a simulated data set that holds a.

        >>> import numpy as np
        >>> import ptadensity as pta
        >>> model = pta.build_model(pta.simulate(0, pulsars=2, years=3).pulsars, [pta.red_noise(frequencies=2)])
        >>> model.with_projections(np.zeros(model.projections.shape)).log_offset
        0.0
        """
        if self.signals is not None:
            raise InputError("signals feel more of the residuals than y holds; use with_residuals")
        if self.density.samples_white:
            raise InputError("sampled white noise feels more of the residuals than y holds; use with_residuals")
        check_dtype(self.dtype)
        given = projections if isinstance(projections, Array) else finite_array(projections, "the projections", 2)
        if given.shape != self.projections.shape:
            raise InputError(f"the projections must have shape {self.projections.shape}, not {given.shape}")
        data = self._typed_density.data.with_projections(given)
        return model_of(replace(self._typed_density, data=data), self._time_domain, None)

    def with_residuals(self, residuals: Residuals) -> "Model":
        """The same model of other residuals at the same TOAs, without a new reduction or a new compilation.

        The first call finds the matrix that takes each pulsar's residuals to y, which the later calls, and those of
        the models that it gives, only multiply by. The residuals are not screened as `build_model` screens them.

        Args:
            residuals: For each pulsar, in the order of `pulsars` or by name, its (toas,) residuals, s. Or pulsars that
                differ from the model's in their residuals alone, as `simulate(seed, pulsars=...)` gives them.

        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, pulsars=2, years=3).pulsars
        >>> model = pta.build_model(pulsars, [pta.red_noise(frequencies=2)])
        >>> model.with_residuals(pta.simulate(1, pulsars=pulsars).pulsars)
        Model(collapsed, 2 pulsars, 4 parameters, float32)
        """
        if self._time_domain is None:
            raise InputError(
                "this model holds no TOAs: it is of reduced data, or has been pickled or mapped as a pytree; "
                "call with_residuals on the model that build_model gave, or use with_projections"
            )
        check_dtype(self.dtype)
        pulsars = self._time_domain.pulsars_with(residuals)
        return model_of(self._time_domain.with_residuals(self.density, pulsars), self._time_domain, pulsars)

    @property
    def log_offset(self) -> float:
        """The constant that `logdensity` leaves out to keep float32's digits. It is an array in a traced model.

        With it added, the integral over z is the marginal likelihood times the prior.
        """
        return self.marginal_offset + self.density.log_normalization

    # Names

    @property
    def names(self) -> tuple[HostArrays, HostArrays]:
        """`(eta, theta)` with each element's flat name in place of its value."""
        return self.hyperparameters.names

    @cached_property
    def priors(self) -> Mapping[str, str]:
        """A description of each sampled parameter's prior, by flat name."""
        return MappingProxyType(self.hyperparameters.descriptions)

    def to_named(self, eta: Mapping[str, ArrayLike], theta: Mapping[str, ArrayLike]) -> HostArrays:
        """NumPy arrays under the field's flat names. Leading axes, such as chains and draws, are kept."""
        return self.hyperparameters.to_named(eta, theta)

    def from_named(self, named: Mapping[str, ArrayLike]) -> tuple[HostArrays, HostArrays]:
        """`(eta, theta)` from a value for every flat name."""
        return self.hyperparameters.from_named(named)

    @property
    def frequencies(self) -> Float[np.ndarray, "pulsars columns"]:
        """Of each coefficient, Hz; sines and cosines alternate. 0 in the padding, and NaN in a basis of your own."""
        return self.density.layout.frequencies

    @property
    def form(self) -> str:
        """One of "collapsed", "standardized" and "split"."""
        return self.density.form_name

    @property
    def dtype(self) -> np.dtype:
        """The precision that the functions compute in."""
        return self.density.layout.dtype

    # For the package's own statistics, plots and Bayes factors. These are not a stable interface.

    uncorrelated_moments = _of_density(functions.uncorrelated_moments)
    offset_marginal = _of_density(offset_marginal)

    @property
    def marginal_offset(self) -> float:
        """What `offset_marginal` lacks. One loud pulsar can make it so large that float32 keeps no more."""
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((self.density.data, self.density.white))):
            return marginal_offset(self.density)  # type: ignore[return-value]
        halves = np.sum(self.density.data.exact_projections**2 * self.density.data.held, axis=(-2, -1)) / 2
        halves += 0 if self.density.white is None else self.density.white.baseline
        return halves if halves.ndim else float(halves)

    @property
    def placements(self) -> tuple[Placement, ...]:
        return self.density.layout.placements

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.density.hyperparameters

    @property
    def signals(self) -> Signals | None:
        return self.hyperparameters.signals

    @property
    def positions(self) -> Float[np.ndarray, "pulsars 3"]:
        return np.asarray(self.density.layout.positions, float)

    @cached_property
    def _typed_density(self) -> Density:
        """A user's `jax.tree.map` may have changed the leaves' dtype."""
        if all(leaf.dtype == self.dtype for leaf in jax.tree.leaves(self.density)):
            return self.density
        with jax.ensure_compile_time_eval():  # what is cached must not belong to a caller's trace
            return jax.tree.map(lambda leaf: leaf.astype(self.dtype), self.density)

    @cached_property
    def _finder(self) -> ModeFinder:
        return ModeFinder(self._typed_density)

    @property
    def _time_domain(self) -> TimeDomain | None:
        return vars(self).get("time_domain")


def model_of(density: Density, time_domain: TimeDomain | None, pulsars: Sequence[Pulsar] | None) -> Model:
    """The model keeps the others beside its fields, so that JAX and pickle leave them behind.

    `pulsars` are those whose residuals it is of, if any are.
    """
    model = Model(pulsars=density.layout.names, density=density)
    vars(model).update(time_domain=time_domain, with_toas=pulsars)
    return model


def raw_baseline(model: Model) -> tuple[float, Float[np.ndarray, " pulsars"]]:
    """What makes its ln L relative to the raw uncertainties alone, and each pulsar's chi-squared under those."""
    if model.density.white is not None:
        return 0.0, np.asarray(model.density.white.raw_chi_squared, float)
    pulsars = vars(model).get("with_toas")
    if pulsars is None:
        raise InputError(
            "one model has white noise as a part, and the other holds no TOAs, so their likelihoods cannot be related; "
            "use models as build_model gives them of the pulsars"
        )
    return baseline_of(pulsars, vars(model)["time_domain"].white.terms)


def without_toas(model: Model) -> Model:
    """The same model, which no longer keeps its pulsars in memory."""
    return model_of(model.density, None, None)


def unnamed(model: Model) -> Model:
    """The model as an argument of a program that serves other pulsars too."""
    return Model(pulsars=(), density=model.density)
