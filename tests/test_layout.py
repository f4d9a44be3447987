"""The shape of the source tree."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

from ptadensity.workflows import COMMANDS

ROOT = Path(__file__).resolve().parents[1]
# Each folder or file of `ptadensity` imports only from those before it.
ORDER = ["_base", "pulsars", "parts", "core", "moves", "model", "inputs", "workflows"]
ORDER += ["plots", "analysis", "__init__", "cli", "__main__"]


def sources(package):
    return {path: ast.parse(path.read_text()) for path in sorted((ROOT / package).rglob("*.py"))}


def imports(package):
    """Pairs of dotted names, as lists: a module of the package, and what it imports, inside its functions too."""
    for path, tree in sources(package).items():
        importer = list(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((importer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((importer, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_run_one_way():
    backwards = []
    for importer, imported in imports("ptadensity"):
        if imported[0] == "ptadensity":
            part = imported[1] if imported[1:] and imported[1] in ORDER else "__init__"
            if ORDER.index(part) > ORDER.index(importer[1]):
                backwards.append((".".join(importer), ".".join(imported)))
    assert not backwards


@pytest.mark.parametrize("package", ["ptadensity", "samplers"])
def test_no_folders_import_each_other(package):
    """At any depth. A package's own `__init__` gathers its exports, and a folder may use the files beside it."""
    needs = {}
    for importer, imported in imports(package):
        if imported[0] == package and importer[-1] != "__init__":
            depth = next(i for i, (a, b) in enumerate(zip(importer, [*imported, None], strict=False)) if a != b)
            needs.setdefault(tuple(importer[: depth + 1]), set()).add(tuple(imported[: depth + 1]))
    assert len(list(TopologicalSorter(needs).static_order())) >= len(needs) > 5  # a cycle raises


def test_samplers_know_nothing_of_pulsars():
    assert not [importer for importer, imported in imports("samplers") if imported[0] == "ptadensity"]


def test_only_the_workflows_and_the_blocks_import_the_samplers():
    importers = {tuple(importer[1:3]) for importer, imported in imports("ptadensity") if imported[0] == "samplers"}
    assert {each for each in importers if each[0] != "workflows"} == {("moves", "blocks")}


def test_the_workflows_take_only_what_the_samplers_export():
    taken = {tuple(imported) for _, imported in imports("ptadensity") if imported[0] == "samplers" and imported[1:]}
    assert len(taken) > 10
    for *package, name in taken:
        assert len(package) <= 2 and name in import_module(".".join(package)).__all__, (package, name)


def test_the_core_opens_no_file_and_starts_no_thread():
    forbidden = {"os", "pathlib", "io", "json", "tempfile", "subprocess", "threading", "concurrent"}
    assert not [(by, name) for by, name in imports("ptadensity") if by[1] == "core" and name[0] in forbidden]


def test_every_workflow_with_a_command_is_listed():
    folders = {path.parent.name for path in (ROOT / "ptadensity/workflows").glob("*/command.py")}
    assert folders == set(COMMANDS)


def test_no_two_classes_share_a_name():
    trees = [*sources("ptadensity").values(), *sources("samplers").values()]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_tests_mirror_the_tree():
    for folder in {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}:
        assert (ROOT / "ptadensity" / folder).is_dir() or (ROOT / folder).is_dir(), folder
