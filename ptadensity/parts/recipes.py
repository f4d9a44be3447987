"""A built-in part remembers how it was made, so that it can be written in a model file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Recipe:
    """The function that made a part, and the arguments that it was given.

    A user's own part has None in its place. A part leaves its recipe out of comparisons, so that parts which compute
    the same share a compiled program, however they were made.

    Attributes:
        constructor: A function such as `uniform` or `continuous_wave`.
        arguments: By keyword, as they were after checking, and in the order in which a model file lists them. Those
            that the part holds under the same name, such as its parameters, may be left out.
    """

    constructor: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
