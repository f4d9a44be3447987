"""Check the form of a declaration's slow coordinates, and lay its tree of conditionals out as a list."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Conditional, SlowPart
from samplers.sweeping.stages import Slow, as_slow_part

TOP = -1  # in place of a parent, for a conditional that builds on `settle`


def flattened(
    declared: SlowPart | Slow | None, own_labels: Int[np.ndarray, "blocks size"]
) -> tuple[SlowPart | None, tuple[int, ...]]:
    """The slow part with all its conditionals in the order of entry, and the number of each one's parent.

    Numbers become arrays, so that declarations which differ only in those can share a compiled program.
    """
    if declared is None:
        return None, ()
    slow = declared if isinstance(declared, SlowPart) else as_slow_part(declared)
    labels, blocks = np.asarray(slow.labels, int), np.asarray(slow.blocks, int)
    if labels.ndim != 2 or blocks.shape != labels.shape[:1] or np.shape(slow.start) != labels.shape:
        raise ValueError("slow.labels and slow.start need a row for each group, and slow.blocks an entry")
    if np.any((blocks < ALL_BLOCKS) | (blocks >= len(own_labels))):
        raise ValueError(f"slow.blocks must be from 0 to {len(own_labels) - 1}, or -1 for a group of several blocks")

    entered = list(_in_order(slow.conditionals, TOP, 0))
    conditionals = tuple(_checked(each, number, blocks, own_labels) for number, (each, _) in enumerate(entered))
    for group in np.flatnonzero((blocks == ALL_BLOCKS) & (labels >= 0).any(axis=1)):
        if not any(each.deciders[group] != HELD and each.room is None for each in conditionals):
            raise ValueError(f"slow group {group} is of several blocks, so a conditional without a room must move it")
    cost = tuple(np.asarray(each, float) for each in slow.cost)
    slow = slow._replace(labels=labels, blocks=blocks, cost=cost, conditionals=conditionals)  # type: ignore[arg-type]
    return slow, tuple(parent for _, parent in entered)


def _in_order(siblings: Sequence[Conditional], parent: int, number: int) -> Iterator[tuple[Conditional, int]]:
    """Each conditional with its parent, before its children. `number` is that of the first."""
    for conditional in siblings:
        if not isinstance(conditional, Conditional):
            raise ValueError(f"conditional {number} must be a samplers.Conditional, not a {type(conditional).__name__}")
        descendants = list(_in_order(conditional.children, number, number + 1))
        yield conditional, parent
        yield from descendants
        number += 1 + len(descendants)


def _checked(
    conditional: Conditional,
    number: int,
    blocks: Int[np.ndarray, " groups"],
    own_labels: Int[np.ndarray, "blocks size"],
) -> Conditional:
    """The conditional without its children, and with arrays of the shapes that the sweeps use."""

    def shaped(name: str, *shapes: tuple[int, ...]) -> np.ndarray | None:
        value = getattr(conditional, name)
        if value is not None and np.shape(value) not in shapes:
            raise ValueError(f"{name} of conditional {number} must have the shape {shapes[0]}, not {np.shape(value)}")
        return None if value is None else np.asarray(value)

    if (conditional.room is None) != (conditional.sizes is None):
        raise ValueError(f"conditional {number} needs both sizes and room, or neither")
    if conditional.room is not None and conditional.children:
        raise ValueError(f"conditional {number} has a room, and so several caches, and can have no children")
    if conditional.log_terms is None and (
        np.any(np.not_equal(conditional.deciders, HELD)) or conditional.own is not None
    ):
        raise ValueError(f"conditional {number} moves some coordinates, and so needs log_terms")
    if len(conditional.cost) != 2 or any(np.shape(each) not in ((), own_labels.shape[:1]) for each in conditional.cost):
        raise ValueError(f"cost of conditional {number} must be a pair, each one number or one for each block")
    own = shaped("own", own_labels.shape, (len(own_labels), 0))
    return conditional._replace(
        deciders=shaped("deciders", blocks.shape),  # type: ignore[arg-type]
        sizes=shaped("sizes", blocks.shape),
        room=shaped("room", own_labels.shape[:1]),
        own=own if own is not None and own.size else None,
        cost=tuple(np.asarray(each, float) for each in conditional.cost),  # type: ignore[arg-type]
        proposals=tuple(conditional.proposals),
        children=(),
    )
