"""Refuse a declaration with a misspelt member. An optional one would otherwise be left out in silence."""

from collections.abc import Collection
from difflib import get_close_matches

from samplers.sweeping.blocks import Blocks, Latents
from samplers.sweeping.conditionals import SlowPart
from samplers.sweeping.stages import Slow, Stage

LIKENESS = 0.8  # by `difflib`: one wrong letter in five, or one more or less in four
# The optional members of `Blocks`, each with the attribute by which its value is known.
OPTIONAL = {
    **dict.fromkeys(["summarize", "prepare", "jump", "position"], "__call__"),
    "latents": "mean_and_scale",
    "slow": "settle",
    "regions": "log_membership",
}


def refuse_misspellings(blocks: Blocks) -> None:
    """A declaration may hold anything else too, such as its data. So an array named `positions` is no misspelling."""
    for name, meant in _near_misses(blocks, OPTIONAL):
        if hasattr(getattr(blocks, name), OPTIONAL[meant]):
            raise _misspelt("the blocks", name, meant)
    parts: dict[str, tuple[object, Collection[str]]] = {"latents": (getattr(blocks, "latents", None), Latents._fields)}
    slow = getattr(blocks, "slow", None)
    if slow is not None and not isinstance(slow, SlowPart):  # whose constructor refuses any other name
        parts["slow"] = slow, Slow._fields
        parts |= {f"slow.stages[{i}]": (stage, Stage._fields) for i, stage in enumerate(getattr(slow, "stages", ()))}
    for place, (part, members) in parts.items():
        for name, meant in _near_misses(part, members):
            raise _misspelt(place, name, meant)


def _near_misses(declared: object, members: Collection[str]) -> list[tuple[str, str]]:
    """Each attribute that is not a member, but is like one that is missing; and that member."""
    missing = [member for member in members if not hasattr(declared, member)]
    others = [name for name in dir(declared) if name not in members and not name.startswith("_")]
    return [(name, meant) for name in others for meant in get_close_matches(name.lower(), missing, 1, LIKENESS)]


def _misspelt(place: str, name: str, meant: str) -> ValueError:
    return ValueError(
        f"'{name}' of {place} would not be used; name it '{meant}', or if it is something else, '_{name}'"
    )
