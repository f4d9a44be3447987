"""What the package raises and warns about."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Data or settings that cannot be used. The message is one line that names the cause.

    Example:
        >>> import ptadensity as pta
        >>> try:
        ...     pta.uniform(7, 0)
        ... except pta.InputError as error:
        ...     print(error)
        a prior needs bounds with low < high, not [7, 0]
    """


class NotAPulsarError(InputError):
    """A sound file of something else, which a folder of pulsars may hold."""


class InputWarning(UserWarning):
    """Data or settings that can be used, but may not mean what the user thinks.

    Example:
        >>> import warnings
        >>> import ptadensity as pta
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", pta.InputWarning)  # within this block, each one stops the program
    """


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
