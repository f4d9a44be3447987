"""A basis of the user's own: any fixed matrix of a pulsar's TOAs."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.errors import InputError
from ptadensity.pulsars.limits import check_size
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.selections import Selection

# From a pulsar to its (toas, columns) matrix, or to that and the columns' coordinates.
BasisFunction = Callable[[Pulsar], ArrayLike | tuple[ArrayLike, ArrayLike]]
MAX_COLUMNS = 4000


@dataclass(frozen=True)
class CustomBasis:
    """What a model and a saved reduction need to know of a user's matrix in one pulsar.

    Attributes:
        name: The key by which a model finds these columns in a reduction: that of its process.
        coordinates: For each column, a number or a tuple of numbers that the prior depends on, such as a node's time.
        sizes: Each column's largest entry. Models divide by it, so that the matrix may have any units in float32.
        chromatic_index: The matrix is multiplied by (1400 MHz / nu)^index.
        selection: With one, the matrix is zero at the TOAs that it leaves out.
        function: What computes the matrix. A reduction does not keep it.
        digest: Of the matrix, to know it again.
    """

    name: str
    coordinates: tuple[float, ...] | tuple[tuple[float, ...], ...]
    sizes: tuple[float, ...]
    chromatic_index: float = 0.0
    selection: Selection | None = None
    function: BasisFunction | None = field(default=None, compare=False, repr=False)
    digest: str = field(default="", compare=False, repr=False)

    @classmethod
    def of(
        cls, function: BasisFunction, pulsar: Pulsar, name: str, chromatic_index: float, selection: Selection | None
    ) -> "CustomBasis":
        matrix, coordinates = _call(function, pulsar, name)
        sizes = np.abs(matrix).max(axis=0)
        return cls(
            name, as_tuples(coordinates), as_tuples(sizes), chromatic_index, selection, function, _digest(matrix)
        )

    @property
    def width(self) -> int:
        return len(self.sizes)

    @property
    def description(self) -> str:
        return f"{self.width} columns of {self.name}"

    def shares_columns(self, other: object) -> bool:
        return self == other

    def at(self, pulsar: Pulsar) -> Float[np.ndarray, "toas columns"]:
        """The user's matrix alone, without the chromatic factor and the selection."""
        assert self.function is not None
        matrix, _ = _call(self.function, pulsar, self.name)
        if _digest(matrix) != self.digest:
            raise InputError(
                f"{describe(pulsar)}: the basis of {self.name} must give the same matrix at every call, but the pulsar "
                "or a variable that the function reads has changed"
            )
        return matrix


def as_tuples(array: np.ndarray) -> tuple:
    """A vector or a matrix as a value that can be hashed and compared."""
    return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())


def _digest(matrix: np.ndarray) -> str:
    """Of the leading digits, since the last bits of a matrix product can depend on the number of threads."""
    sizes = np.abs(matrix).max(axis=0)
    levels = np.round(matrix / np.where(sizes > 0, sizes, 1) * 2**16).astype(np.int32, order="C")
    return hashlib.sha256(levels.tobytes() + " ".join(f"{size:.6e}" for size in sizes).encode()).hexdigest()


def _call(function: BasisFunction, pulsar: Pulsar, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The checked matrix and coordinates. Without coordinates, the columns are numbered from 0."""
    where = f"{describe(pulsar)}: the basis of {name}"
    result = function(pulsar)
    given = result if isinstance(result, tuple) else (result,)
    try:
        arrays = [np.asarray(each) for each in given]
    except ValueError:  # a ragged list
        arrays = []
    if len(arrays) not in (1, 2) or any(array.dtype.kind not in "biuf" for array in arrays):
        raise InputError(f"{where} must give a matrix of real numbers, or that and its columns' coordinates")
    matrix = arrays[0].astype(float)
    if matrix.ndim != 2 or len(matrix) != len(pulsar.toas) or not 0 < matrix.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"{where} must have a row for each of {len(pulsar.toas)} TOAs and 1 to {MAX_COLUMNS} columns, "
            f"but has shape {matrix.shape}"
        )
    check_size(len(matrix), matrix.shape[1], where)
    coordinates = (arrays[1] if len(arrays) == 2 else np.arange(matrix.shape[1])).astype(float)
    if coordinates.ndim not in (1, 2) or len(coordinates) != matrix.shape[1] or not coordinates.size:
        raise InputError(f"{where} has {matrix.shape[1]} columns, but coordinates of shape {coordinates.shape}")
    if not (np.isfinite(matrix).all() and np.isfinite(coordinates).all()):
        raise InputError(f"{where} holds NaN or infinite values")
    if not matrix.any():
        raise InputError(f"{where} is zero at every TOA; leave this pulsar out with `pulsars`")
    return matrix, coordinates
