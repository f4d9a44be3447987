"""One computation in two ways: a loop on a CPU, and batched library routines on an accelerator.

A CPU is fastest when each small matrix stays in its cache, and batched LAPACK calls can deadlock it. A GPU pays for
every kernel that it launches, so there a loop over pulsars or rows would cost far more than their arithmetic.

Both ways are traced. JAX chooses between them when it lowers a program, and so compiles only one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
from jax import lax

Results = TypeVar("Results")


def by_platform(*arguments: Any, cpu: Callable[..., Results], accelerator: Callable[..., Results]) -> Results:
    """Call one of two functions that give the same results, but for rounding."""
    return lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)


def over_members(function: Callable[[Any], Results], members: Any) -> Results:
    """Apply `function` along the first axis of a pytree: to one member after another on a CPU, or to all at once."""
    traced_once = jax.jit(function)
    return by_platform(members, cpu=partial(lax.map, traced_once), accelerator=jax.vmap(traced_once))
