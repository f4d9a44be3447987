"""The commands that make a noise folder's numbers, when several jobs or sittings have filled it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ptadensity.workflows.shared.invocation import Record

# A resumed run takes these from its checkpoint if they are not given.
FROM_CHECKPOINT = ("--sampler", "--chains", "--chain-method", "--warmup", "--target-acceptance")
# These say which pulsars a job takes and how it goes on, and change no number. Each has so many values.
WITHOUT_EFFECT = {"--pulsars": 1, "--resume": 0, "--quiet": 0, "--checkpoint-every": 1, "--figures": 1}


def continued(earlier: Record | None, now: Record | None) -> Record | None:
    """The command that does in one sitting what a pulsar's `earlier` command did, and then the one `now`."""
    if earlier is None or now is None:
        return now
    words, before = now["arguments"], earlier["arguments"]
    for flag in FROM_CHECKPOINT:
        words = _with_value(words, flag, _value(words, flag) or _value(before, flag))
    # No draw is ever dropped, so the higher limit holds. A cap that is not given is the highest.
    least, most = ([_value(each, flag) for each in (words, before)] for flag in ("--min-draws", "--max-draws"))
    words = _with_value(words, "--min-draws", max(filter(None, least), key=int, default=None))
    if most[0] is not None:
        words = _with_value(words, "--max-draws", most[1] and max(most[0], most[1], key=int))
    return {**now, "arguments": words}


def folder_commands(
    jobs: Mapping[str, Mapping[str, Any]], latest: Record | None, its_pulsars: Collection[str]
) -> list[Record]:
    """The fewest commands that make the fits of these pulsars, from the `invocation` and the `chains` of each.

    That is the `latest` command as it was typed, if it would do so alone.
    """
    groups: dict[tuple, list[str]] = {}
    for name, job in jobs.items():
        groups.setdefault((_essence(job["invocation"]), job.get("chains")), []).append(name)
    if len(groups) < 2 and jobs.keys() <= set(its_pulsars) and all(key == _essence(latest) for key, _ in groups):
        return [latest] if latest else []
    commands: list[Record] = []
    for (essence, chains), names in groups.items():
        if essence is not None:
            words = _with_value(essence[1], "--pulsars", ",".join(names))
            words = _with_value(words, "--chains", chains and str(chains))
            commands.append({**jobs[names[0]]["invocation"], "arguments": words})
    return commands


def _essence(invocation: Record | None) -> tuple[str | None, tuple[str, ...]] | None:
    """Its directory, and the words that shape the numbers."""
    if invocation is None:
        return None
    words = invocation["arguments"]
    for flag, values in WITHOUT_EFFECT.items():
        words = _without(words, flag, values)
    return invocation.get("directory"), tuple(words)


def _value(words: Sequence[str], flag: str) -> str | None:
    """That of the flag's last use."""
    found = None
    for word, following in zip(words, [*words[1:], None], strict=True):
        if word.partition("=")[0] == flag:
            found = word.partition("=")[2] or following
    return found


def _without(words: Sequence[str], flag: str, values: int = 1) -> list[str]:
    kept, remaining = [], iter(words)
    for word in remaining:
        if word.partition("=")[0] != flag:
            kept.append(word)
        elif values and word == flag:
            next(remaining, None)
    return kept


def _with_value(words: Sequence[str], flag: str, value: str | None) -> list[str]:
    if _value(words, flag) == value:
        return list(words)
    kept = _without(words, flag)
    end = kept.index("--") if "--" in kept else len(kept)  # no flag may follow that word
    return [*kept[:end], *([flag, value] if value else []), *kept[end:]]
