"""Keep remarks on the data from burying the one line of an error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def held_warnings() -> Iterator[None]:
    """Show the block's warnings when it has succeeded, and not at all if it fails."""
    with warnings.catch_warnings(record=True) as held:
        yield
    for each in held:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)
