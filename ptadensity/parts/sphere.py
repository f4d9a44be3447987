"""HEALPix pixels and real spherical harmonics, on the host. Directions are equatorial unit vectors."""

import numpy as np
from jaxtyping import Float

Directions = Float[np.ndarray, "*points 3"]

# Of HEALPix's twelve faces (Gorski et al. 2005): the ring of each one's southern corner, and its longitude over pi / 4.
FACE_RINGS = np.repeat([2, 3, 4], 4)
FACE_LONGITUDES = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def pixel_centres(nside: int) -> Float[np.ndarray, "pixels 3"]:
    """Of the 12 nside^2 pixels of equal area, in HEALPix's ring order.

    >>> from ptadensity.parts.sphere import pixel_centres
    >>> pixel_centres(1)[0].round(3)
    array([0.527, 0.527, 0.667])
    """
    return points_in_pixels(nside, 1)[:, 0]


def points_in_pixels(nside: int, each_way: int) -> Float[np.ndarray, "pixels points 3"]:
    """For each pixel, the centres of the `each_way`^2 smaller ones that it holds."""
    faces, x, y = np.indices((12, nside, nside)).reshape(3, -1, 1)
    heights, longitudes = _on_face(faces, (x + 0.5) / nside, (y + 0.5) / nside)
    order = np.lexsort([longitudes[:, 0].round(9) % (2 * np.pi), -heights[:, 0].round(9)])
    along_x, along_y = (np.indices((each_way, each_way)).reshape(2, -1) + 0.5) / each_way
    return directions_at(*_on_face(faces, (x + along_x) / nside, (y + along_y) / nside))[order]


def directions_at(heights: np.ndarray, longitudes: np.ndarray) -> Directions:
    """From the sine of the declination, and the right ascension in radians."""
    radii = np.sqrt(1 - heights**2)
    return np.stack(np.broadcast_arrays(radii * np.cos(longitudes), radii * np.sin(longitudes), heights), axis=-1)


def harmonics(lmax: int, directions: Directions) -> Float[np.ndarray, "*points harmonics"]:
    """The real Y_lm, ordered by l and then m = -l, ..., l.

    Positive m takes sqrt(2) Re Y_lm, and negative m sqrt(2) Im Y_l|m|, as in enterprise.
    They have the Condon-Shortley phase.
    """
    from scipy.special import factorial, lpmv

    heights, longitudes = np.clip(directions[..., 2:], -1, 1), np.arctan2(directions[..., 1:2], directions[..., :1])
    degrees = degrees_of(lmax)
    signed = np.arange(len(degrees)) - degrees * (degrees + 1)
    orders = np.abs(signed)
    squares = (2 * degrees + 1) / (4 * np.pi) * factorial(degrees - orders) / factorial(degrees + orders)
    waves = np.where(signed < 0, np.sin(orders * longitudes), np.cos(orders * longitudes))
    return np.sqrt(squares * np.where(orders, 2, 1)) * lpmv(orders, degrees, heights) * waves


def degrees_of(lmax: int) -> np.ndarray:
    """The l of each harmonic."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def exact_quadrature(degree: int) -> tuple[Float[np.ndarray, "points 3"], Float[np.ndarray, " points"]]:
    """Directions and solid angles that integrate every harmonic up to this l exactly."""
    heights, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    longitudes = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
    angles = np.repeat(weights, len(longitudes)) * 2 * np.pi / len(longitudes)
    return directions_at(heights[:, None], longitudes).reshape(-1, 3), angles


def _on_face(faces: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the longitude of the point at (x, y) in [0, 1]^2."""
    rings = FACE_RINGS[faces] - x - y  # from 0 at the north pole to 4 at the south
    sizes = np.minimum(np.minimum(rings, 4 - rings), 1)
    heights = np.where(sizes < 1, np.sign(2 - rings) * (1 - sizes**2 / 3), (2 - rings) * 2 / 3)
    return heights, np.pi / 4 * (FACE_LONGITUDES[faces] + (x - y) / sizes)
