"""Run the code that an accelerator gets on the CPU."""

import contextlib
from unittest import mock

import jax

# JAX's caches are keyed by this, so a function that was traced one way is never reused for the other.
_as_accelerator = jax.make_user_context(default_value=False)


@contextlib.contextmanager
def as_on_an_accelerator():
    """Keep the batches small: jaxlib spreads large ones over its threads, where two at once can deadlock."""

    def take_default(*arguments, cpu, default):
        return default(*arguments)

    with _as_accelerator(True), mock.patch.object(jax.lax, "platform_dependent", take_default):
        yield
