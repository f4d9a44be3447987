"""What the package raises and warns about."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message is one line that names the cause."""


class InputWarning(UserWarning):
    """Data or settings that can be used, but may not mean what the user thinks."""
