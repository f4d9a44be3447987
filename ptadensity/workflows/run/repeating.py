"""The command that repeats a result: the recorded one, or else one that is put together from its settings."""

import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ptadensity.inputs.config.joining import toml_text
from ptadensity.inputs.config.setup import ONLY_FLAGS
from ptadensity.workflows.run.sampling.options import SAMPLER_OPTIONS
from ptadensity.workflows.shared.pages.markup import Html, code, element, joined, paragraph, section
from ptadensity.workflows.shared.pages.page import Summary

# Flags that say where and how a run went on, and not what it computed; each with its number of values.
NOT_REPEATED = {"--out": 1, "--resume": 0, "--distributed": 0, "--coordinator": 1, "--processes": 1, "--process-id": 1}
UNKNOWN_DATA = "DATA"


class Repetition(NamedTuple):
    words: Sequence[str]  # after `ptadensity`; empty if no command is known
    remarks: Sequence[object]
    files: Mapping[str, str] = {}  # the text of each model file that the command needs, by name


def repeat_section(repetition: Repetition) -> Html:
    # Each word is a box of its own, so that no line breaks at a flag's hyphens.
    words = [joined(" ", element("span", shell_word(word))) for word in repetition.words]
    files = [joined(element("h3", name), element("pre", text)) for name, text in repetition.files.items()]
    shown = element("pre", "ptadensity", *words, style="command") if repetition.words else Html()
    return section("To repeat it", shown, *map(paragraph, repetition.remarks), *files)


def shell_word(word: str) -> str:
    """Quoted for a shell. Control characters and stray bytes are spelled out in `$'...'`, as bash reads it."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"


def repetition_of(summary: Summary, runs: Sequence[Summary], folder: Path) -> Repetition:
    """`runs` are the summaries of the result's runs: its own, a comparison's two, or each pulsar's."""
    if summary.get("invocation"):
        return _recorded(summary["invocation"], runs)
    commands = {run.get("settings", {}).get("command") for run in runs}
    if commands == {"demo"}:
        return Repetition(["demo", *_sampling_flags(runs), *_flag("out", _again(folder.resolve().name))], [])
    if commands in ({"run"}, {"compare"}) and all(run["settings"].get("model") for run in runs):
        return _from_settings(runs, folder)
    return Repetition([], ["No command was recorded in this folder."])


def _recorded(invocation: Summary, runs: Sequence[Summary]) -> Repetition:
    """With a new folder, and with the choices that depended on the machine or on a checkpoint written out."""
    words, out = [], None
    given = iter(invocation["arguments"])
    for word in given:
        flag, equals, value = word.partition("=")
        if flag not in NOT_REPEATED:
            words.append(word)
            continue
        value = next(given, "") if NOT_REPEATED[flag] and not equals else value
        out = value if flag == "--out" else out
    flags = {word.partition("=")[0] for word in words}
    sampler = _agreed([run.get("sampler") for run in runs])
    added = []
    if words[0] in ("run", "demo", "compare", "noise"):
        # Unless it is SMC, the models of a comparison or a noise fit may each have had their own sampler.
        if "--sampler" not in flags and (words[0] in ("run", "demo") or sampler == "smc"):
            added += _flag("sampler", sampler)
        if "--chain-method" not in flags:
            added += _chain_method(runs)
        if "--chains" not in flags and sampler not in ("smc", "vi"):
            added += _flag("chains", _agreed([run.get("chains") for run in runs]))
    end = words.index("--") if "--" in words else len(words)  # no flag may follow that word
    words[end:end] = [*added, *_flag("out", out and _again(out))]
    where = invocation.get("directory")
    return Repetition(words, [joined("Its paths start from ", code(where), ".")] if where else [])


def _from_settings(runs: Sequence[Summary], folder: Path) -> Repetition:
    """For one run or for a comparison's two. The stored model has all of the model's flags applied."""
    settings = runs[0]["settings"]
    data = settings.get("data") or UNKNOWN_DATA
    words = ["run" if len(runs) == 1 else "compare", f"./{data}" if data.startswith("-") else data]
    words += _flag("noise", settings.get("noise"))
    only_flags = [*ONLY_FLAGS, "allow_suspect"]
    for key in only_flags:
        words += _flag(key, settings["model"].get(key))
    files = {}
    for name, run in zip(("repeat-model.toml", "repeat-against.toml"), runs, strict=False):
        own = run["settings"]
        tables = {key: value for key, value in own["model"].items() if key not in only_flags}
        chosen = {"form": own.get("form")} | ({} if own.get("data") else {"pulsars": run["pulsars"]})
        files[str(Path(own.get("config") or "").parent / name)] = toml_text(tables | chosen)
    for name in files:
        words += _flag("config", name)
    words += [*_sampling_flags(runs), *_flag("out", _again(folder.resolve().name))]
    remarks = ["No command was recorded, so this one is put together from the settings. First save the text below."]
    if not settings.get("data"):
        remarks.append(
            f"The library made this, and did not know its files. Put them in place of {UNKNOWN_DATA}, and add any "
            "options by which they were read, such as --noise and --equad."
        )
    return Repetition(words, remarks, files)


def _sampling_flags(runs: Sequence[Summary]) -> list[str]:
    """Those on which the runs agree."""
    sampler = _agreed([run.get("sampler", "nuts") for run in runs])
    words = [*_flag("seed", runs[0].get("seed")), *_flag("sampler", sampler), *_chain_method(runs)]
    for key in (*SAMPLER_OPTIONS, "float64"):
        if key != "chains" or sampler not in ("smc", "vi"):
            words += _flag(key, _agreed([run["settings"].get(key) for run in runs]))
    return words


def _chain_method(runs: Sequence[Summary]) -> list[str]:
    """Vectorized chains are the default only where there is a GPU."""
    is_vectorized = _agreed([run.get("chain_method") for run in runs]) == "vectorized"
    return _flag("chain_method", "vectorized" if is_vectorized else None)


def _agreed(values: Sequence[Any]) -> Any:
    return values[0] if values and all(value == values[0] for value in values) else None


def _flag(name: str, value: object) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]


def _again(out: str) -> str:
    """A folder beside the first, which is taken."""
    path = Path(out)
    return str(path / "again" if path.name in ("", "..") else path.with_name(f"{path.name}-again"))
