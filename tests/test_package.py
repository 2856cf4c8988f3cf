import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import geolayer
import networkx as nx
import pytest
import typer
from geolayer.cli.main import app

ROOT = Path(__file__).resolve().parent.parent
DOWNWARD = ["cli", "dashboards", "load", "runtime", "actors", "policies", "model"]
SOURCES = [path.relative_to(ROOT) for folder in DOWNWARD for path in (ROOT / folder).rglob("*.py")]


def imports(path):
    """Every module that a file imports, by its full name."""
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ["geolayer", *path.parts][: -node.level] if node.level else []
            module = package + (node.module.split(".") if node.module else [])
            yield from ([*module, alias.name] for alias in node.names)


def test_no_pattern_repeats_a_group_possessively():
    """Before 3.11.5, as on Debian 12, Python goes on from the wrong place after one. An atomic group does the same."""
    texts = ((path, node) for path in SOURCES for node in ast.walk(ast.parse((ROOT / path).read_text())))
    possessive = re.compile(r"\)[*+?]\+").search
    assert [path for path, node in texts if isinstance(node, ast.Constant) and possessive(str(node.value))] == []


def test_a_folder_imports_only_from_those_below_it():
    wrong = [
        (str(path), ".".join(name))
        for path in SOURCES
        for name in imports(path)
        if name[0] == "geolayer" and name[1] not in DOWNWARD[DOWNWARD.index(path.parts[0]) :]
    ]
    assert wrong == []
    assert ["geolayer", "model", "errors", "Error"] in list(imports(Path("cli/main.py")))


def test_there_is_no_circle_of_imports_between_files_or_folders():
    modules = {path.with_suffix("").parts for path in SOURCES}
    files = nx.DiGraph(
        (path.with_suffix("").parts, target)
        for path in SOURCES
        for name in imports(path)
        for target in {tuple(name[1:]), tuple(name[1:-1]), (*name[1:-1], "__init__")} & modules
        if name[0] == "geolayer" and path.name != "__init__.py"
    )
    folders = nx.DiGraph((a[:-1], b[:-1]) for a, b in files.edges if a[:-1] != b[:-1] and b[-1] != "__init__")
    assert folders.has_edge(("actors", "dc"), ("actors", "net"))
    assert [
        part for graph in (files, folders) for part in nx.strongly_connected_components(graph) if len(part) > 1
    ] == []


def test_no_folder_of_source_is_crowded():
    sizes = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 21} == {}


def test_ray_is_imported_only_by_the_runtime_and_one_shell():
    users = {path for path in SOURCES if any(name[0] == "ray" for name in imports(path))}
    assert {path for path in users if path.parts[0] != "runtime"} == {Path("actors/net/ray_calls.py")}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"geolayer", *(".".join(["geolayer", *path.parent.parts]) for path in SOURCES)}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("cli.main", {"ray", "numpy"}), ("load.simulator", {"ray"}), ("policies.comparison", {"ray"})],
)
def test_help_and_planning_do_not_load_what_they_do_not_need(module, unwanted):
    code = f"import sys, geolayer.{module}; print(*sys.modules)"
    assert not unwanted & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_every_command_has_an_example_and_a_line_in_the_manual():
    commands, manual = typer.main.get_command(app).commands, (ROOT / "docs/commands.md").read_text()
    for name, command in commands.items():
        assert f"geolayer {name}" in command.epilog
        assert f"`{name} " in manual or f"`{name}`" in manual
    assert len(commands) > 20


def test_all_that_is_exported_exists_and_every_error_is_an_error():
    exported = [getattr(geolayer, name) for name in geolayer.__all__]
    errors = [each for each in exported if isinstance(each, type) and issubclass(each, Exception)]
    assert len(errors) == 7 and all(issubclass(error, geolayer.Error) for error in errors)
