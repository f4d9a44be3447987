"""Show a user's text whatever characters it holds."""


def printable(text: object) -> str:
    """One line, with each control character or stray byte spelled out as Python does."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
