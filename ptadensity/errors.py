"""What the package raises and warns about."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Data or settings that cannot be used. The message is one line that names the cause."""


class NotAPulsarError(InputError):
    """A sound file of something else, which a folder of pulsars may hold."""


class InputWarning(UserWarning):
    """Data or settings that can be used, but may not mean what the user thinks."""


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
