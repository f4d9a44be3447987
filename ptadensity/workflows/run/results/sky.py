"""The background's power over the sky, from the draws of an anisotropic pattern."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import finite_array, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.parameters import hyperprior
from ptadensity.model.model import Model
from ptadensity.parts.anisotropy import Anisotropy
from ptadensity.parts.sphere import degrees_of, harmonics, pixel_centres

LEVEL = 0.95  # of the limits
MOST_DRAWS = 2000
NSIDE = 32  # of the sum that gives the multipoles of pixels


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SkyPower:
    """The power P, with a mean of 1, as `sky_power` returns it. Its directions are those **of the sources**.

    Attributes:
        process: The name of the common process.
        multipoles: (draws, lmax) C_l / C_0 from l = 1, where C_l = sum_m c_lm^2 / (2 l + 1) and C_0 = 4 pi.
        prior_multipoles: The same of draws from the prior.
    """

    process: str
    multipoles: Float[np.ndarray, "draws lmax"]
    prior_multipoles: Float[np.ndarray, "prior_draws lmax"]
    _pattern: Anisotropy
    _weights: Float[np.ndarray, "draws weights"]

    def at(self, sources: Float[np.ndarray, "points 3"]) -> Float[np.ndarray, "draws points"]:
        """P in each draw, at these equatorial vectors towards the sources."""
        sources = finite_array(sources, "sources", 2)
        if sources.shape[1] != 3 or not sources.any(axis=1).all():
            raise InputError(f"sources must be (n, 3) vectors that are not zero; their shape is {sources.shape}")
        return 1 + self._weights @ self._pattern.shapes(-sources / np.linalg.norm(sources, axis=1, keepdims=True)).T

    @property
    def limits(self) -> Float[np.ndarray, " lmax"]:
        """The 95% upper limits on C_l / C_0. Where they equal `prior_limits`, the data have said nothing."""
        return np.quantile(self.multipoles, LEVEL, axis=0)

    @property
    def prior_limits(self) -> Float[np.ndarray, " lmax"]:
        return np.quantile(self.prior_multipoles, LEVEL, axis=0)

    def __repr__(self) -> str:
        pairs = enumerate(zip(self.limits, self.prior_limits, strict=True), 1)
        limits = ", ".join(f"C_{degree}/C_0 < {limit:.3g} (prior {prior:.3g})" for degree, (limit, prior) in pairs)
        return f"{self.process}, at 95%: {limits}"


def anisotropic_patterns(model: Model) -> dict[str, Anisotropy]:
    return {p.name: p.process.correlation for p in model.placements if isinstance(p.process.correlation, Anisotropy)}


def sky_power(model: Model, draws: Mapping[str, np.ndarray], process: str | None = None) -> SkyPower:
    """Maps of the background's power, and limits on its angular spectrum.

    Args:
        model: It has a common process with `anisotropic_orf`.
        draws: By flat name, such as `run.draws`. At most 2,000 are used, evenly spaced.
        process: That process's name, if there are several.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> background = pta.common_process(orf=pta.anisotropic_orf(lmax=1), frequencies=2)
        >>> model = pta.build_model(pta.simulate(0, pulsars=3, years=3).pulsars, [background], allow_suspect=True)
        >>> sky = pta.sky_power(model, {"gw_clm_0": [0], "gw_clm_1": [1], "gw_clm_2": [0]})
        >>> sky.at([[0, 0, 1], [0, 0, -1]]).round(2)  # more waves travel north, so their sources lie south
        array([[0.51, 1.49]])
    """
    patterns = anisotropic_patterns(model)
    if not patterns or (process is None and len(patterns) > 1):
        raise InputError(f"the model has {len(patterns)} anisotropic processes; it needs one, or process= to name one")
    refuse_unknown([] if process is None else [process], patterns, "anisotropic process")
    name = process or next(iter(patterns))
    pattern = patterns[name]
    (parameter,) = [p for p in model.hyperparameters.spectral if p.key == f"{name}_{pattern.parameter}"]
    refuse_unknown(parameter.names.tolist(), draws, "parameter of the draws,")
    values = np.column_stack([np.ravel(draws[each]) for each in parameter.names]).astype(float)
    normals = np.random.default_rng(0).normal(size=(MOST_DRAWS, pattern.size)).astype(np.float32)
    of_prior = np.asarray(jax.vmap(lambda each: hyperprior.draw(parameter, each, {}))(normals), float)
    weights, prior_weights = (
        np.array([pattern.weights(x) for x in each[:: math.ceil(len(each) / MOST_DRAWS)]])
        for each in (values, of_prior)
    )
    return SkyPower(
        process=name,
        multipoles=_multipoles(pattern, weights),
        prior_multipoles=_multipoles(pattern, prior_weights),
        _pattern=pattern,
        _weights=weights,
    )


def _multipoles(pattern: Anisotropy, weights: Float[np.ndarray, "draws weights"]) -> Float[np.ndarray, "draws lmax"]:
    """Pixels resolve multipoles up to about 2 nside."""
    lmax, coefficients = pattern.resolution, weights
    if pattern.basis == "pixels":
        lmax, travel = 2 * pattern.resolution, pixel_centres(NSIDE)
        coefficients = weights @ (pattern.shapes(travel).T @ harmonics(lmax, travel)[:, 1:]) * 4 * math.pi / len(travel)
    degrees = degrees_of(lmax)[1:]
    return np.column_stack([np.mean(coefficients[:, degrees == n] ** 2, axis=1) for n in range(1, lmax + 1)]) / (
        4 * math.pi
    )
