"""Uniform priors on those x that keep a matrix positive definite, or a map positive.

Such a set is convex, so a sampler's u can give a direction from its centre and a fraction of the way to its edge. No
u lies outside, and there is no wall to diverge at. How the set is centred and rounded shapes only that map.

The gauge of a step from a point inside is the step's length over the distance to the edge in that direction.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply
from ptadensity._base.linalg.lapack import eigh
from ptadensity.parts.priors.basic import Prior

FLOOR = 0.01  # on the smallest eigenvalue
ROUNDS = 4  # of the hit-and-run walk that finds the set's centre and shape
WALK = 250  # steps in a round, at least
RAYS = 2000  # that measure the set's volume, and from which prior draws are taken
NUDGE = 1e-6  # added to u, which gives zero a direction

Terms = Float[np.ndarray, "weights pulsars pulsars"]
Faces = Float[np.ndarray, "faces weights"]


def uniform_where_definite(terms: Terms) -> Prior:
    """The joint prior of the weights x of the symmetric matrices M_b, the `terms`.

        p(x) = 1 / V  where every |x_b| < 1 and the eigenvalues of I + sum_b x_b M_b are above 0.01

    The volume V is measured along 4,000 random rays, with a fixed seed.
    """
    box = np.vstack([np.eye(len(terms)), -np.eye(len(terms))])
    return _uniform_inside(terms, box, "UniformWherePositiveDefinite(pmin=-1.0, pmax=1.0)", 1.0)


def uniform_where_positive(shapes: Float[np.ndarray, "points weights"]) -> Prior:
    """Likewise where 1 + sum_b x_b f_b is positive at all the points. The f_b are orthonormal on the sphere."""
    bound = 4 * math.pi * float(np.abs(shapes).max())  # x_b is the integral of f_b times a map whose own is 4 pi
    return _uniform_inside(np.zeros((shapes.shape[1], 1, 1)), -shapes, "UniformWherePowerIsPositive()", bound)


def _uniform_inside(terms: Terms, faces: Faces, description: str, bound: float) -> Prior:
    """Where the matrix is definite, and `faces` @ x is below 1."""
    from scipy.special import gammaln

    size = len(terms)
    random = np.random.default_rng(0)
    centre, shape = _centre_and_shape(terms, faces, random)
    view = _View.of(terms, faces, centre)

    rays = random.normal(size=(RAYS, size))
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) @ shape.T
    reaches = 1 / np.array([view.gauges(ray) for ray in rays]).T.ravel()  # along the rays, then along their opposites
    volumes = np.cumsum(reaches**size)
    lengths = reaches * random.uniform(size=2 * RAYS) ** (1 / size)
    log_rounded = float(np.log(volumes[-1] / len(volumes)) + size / 2 * np.log(np.pi) - gammaln(size / 2 + 1))

    law = _UniformWhereDefinite(
        view=view,
        centre=centre,
        shape=shape,
        scale=size / math.log(1 + size / math.log(4)),
        log_rounded_volume=log_rounded,
        log_volume=log_rounded + float(np.linalg.slogdet(shape)[1]),
        points=centre + np.vstack([rays, -rays]) * lengths[:, None],
        cumulative=volumes / volumes[-1],
    )
    return Prior(
        logpdf=law.logpdf,
        from_normal=law.from_normal,
        to_normal=law.to_normal,
        description=description,
        support=(-bound, bound),
        log_weight=law.log_weight,
        quantile=law.quantile,
    )


@dataclass(frozen=True, eq=False)
class _View:
    """The set as seen from a point inside: a step v stays in it while `gauge(v)` is below 1."""

    terms: Terms  # the M_b, whitened by the matrix at that point
    walls: Faces  # over their distances from it

    @classmethod
    def of(cls, terms: Terms, faces: Faces, point: Float[np.ndarray, " weights"]) -> "_View":
        root = np.linalg.cholesky((1 - FLOOR) * np.eye(terms.shape[1]) + np.tensordot(point, terms, 1))
        inverse = np.linalg.inv(root)
        return cls(inverse @ terms @ inverse.T, faces / (1 - faces @ point)[:, None])

    def gauges(self, step: Float[np.ndarray, " weights"]) -> Float[np.ndarray, "2"]:
        """Of `step` and of its opposite, on the host."""
        values = np.append(-np.linalg.eigvalsh(np.tensordot(step, self.terms, 1)), self.walls @ step)
        return np.array([values.max(), -values.min()])

    def gauge(self, step: Float[Array, " weights"]) -> Float[Array, ""]:
        matrix = jnp.tensordot(step, self.terms.astype(step.dtype), 1, precision="highest")
        values, _ = eigh(matrix)
        return jnp.maximum(-values[0], apply(jnp.asarray(self.walls, step.dtype), step).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class _UniformWhereDefinite:
    """x lies along `shape @ u` from the centre, a fraction sqrt(1 - exp(-|u|^2 / scale)) of the way to the edge."""

    view: _View  # from the centre
    centre: Float[np.ndarray, " weights"]
    shape: Float[np.ndarray, "weights weights"]  # a square root of the set's covariance
    scale: float  # which gives |u| about the median of a standard normal's
    log_rounded_volume: float  # of the set after `shape` is divided out
    log_volume: float
    points: Float[np.ndarray, "points weights"]  # one on each ray, for prior draws
    cumulative: Float[np.ndarray, " points"]  # the sum of their probabilities up to each

    def logpdf(self, x: Float[Array, " weights"]) -> Float[Array, ""]:
        return jnp.where(self._fraction(x) < 1, -self.log_volume, -jnp.inf).astype(x.dtype)

    def from_normal(self, u: Float[Array, " weights"]) -> Float[Array, " weights"]:
        ray, gauge, depth = self._polar(u)
        return self.centre.astype(u.dtype) + ray / gauge * jnp.sqrt(-jnp.expm1(-depth))

    def to_normal(self, x: Float[Array, " weights"]) -> Float[Array, " weights"]:
        inverse = jnp.asarray(np.linalg.inv(self.shape), x.dtype)
        direction = apply(inverse, x - self.centre.astype(x.dtype)) + 1e-15
        direction = direction / jnp.linalg.norm(direction)
        return direction * jnp.sqrt(-self.scale * jnp.log1p(-(self._fraction(x) ** 2))) - NUDGE

    def log_weight(self, u: Float[Array, " weights"]) -> Float[Array, ""]:
        size = len(self.centre)
        _, gauge, depth = self._polar(u)
        radial = (size / 2 - 1) * jnp.log(-jnp.expm1(-depth) / depth) - depth
        log_jacobian = radial - size * jnp.log(gauge * self.scale**0.5)
        return log_jacobian - self.log_rounded_volume + jnp.sum(u**2 + math.log(2 * math.pi)) / 2

    def quantile(self, u: Float[Array, " weights"]) -> Float[Array, " weights"]:
        return jnp.asarray(self.points, u.dtype)[jnp.searchsorted(self.cumulative.astype(u.dtype), ndtr(u[0]))]

    def _polar(self, u: Float[Array, " weights"]) -> tuple[Array, Array, Array]:
        """The ray, its gauge, and |u|^2 / scale."""
        u = u + NUDGE
        ray = apply(jnp.asarray(self.shape, u.dtype), u / jnp.linalg.norm(u))
        return ray, self.view.gauge(ray), jnp.sum(u**2) / self.scale

    def _fraction(self, x: Float[Array, " weights"]) -> Float[Array, ""]:
        """How far x is on the way from the centre to the edge. NaN outside the set, beyond rounding."""
        gauge = self.view.gauge(x - self.centre.astype(x.dtype))
        return jnp.where(gauge < 1 + 1e-4, jnp.minimum(gauge, 1 - jnp.finfo(x.dtype).eps), jnp.nan)


def _centre_and_shape(
    terms: Terms, faces: Faces, random: np.random.Generator
) -> tuple[Float[np.ndarray, " weights"], Float[np.ndarray, "weights weights"]]:
    """The mean of the set, and a square root of its covariance, from a hit-and-run walk."""
    point = np.zeros(len(terms))
    shape = np.diag(1 / np.maximum(np.linalg.norm(terms, 2, axis=(1, 2)), 1))
    for _ in range(ROUNDS):
        visits = []
        for _ in range(max(WALK, 20 * len(terms))):
            step = shape @ random.normal(size=len(terms))
            forth, back = 1 / _View.of(terms, faces, point).gauges(step)
            point = point + step * random.uniform(-back, forth) * (1 - 1e-6)
            visits.append(point)
        shape = np.linalg.cholesky(np.atleast_2d(np.cov(np.transpose(visits))))
    return np.mean(visits, axis=0), shape
