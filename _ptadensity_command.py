"""Where the `ptadensity` command begins. It lies outside the package, as it must act before JAX is imported."""

import signal


def command() -> int:
    """Ctrl-C kills the process while it imports: there is nothing to save, and JAX would swallow the exception."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:  # a job in the background ignores Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from ptadensity.cli.main import main

    signal.signal(signal.SIGINT, handler)
    return main()
