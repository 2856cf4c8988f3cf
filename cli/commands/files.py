"""`import` and `export`."""

from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import RenderableType

from ..arguments import Serving, Tls
from ..output import AsJson, brief, printable, progress, show, table

if TYPE_CHECKING:
    from ...model.items import Edge, Vertex
    from ...runtime.transfer.importer import ImportSummary

app = typer.Typer()

PREVIEW_CHARACTERS = 100


class Missing(StrEnum):
    error = "error"
    create = "create"
    skip = "skip"


class Escape(StrEnum):
    none = "none"
    punctuation = "punctuation"
    all = "all"


class Ids(StrEnum):
    whole = "whole"
    as_written = "as-written"


def _column(help_text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="NAME", help=help_text)


@app.command("import", epilog="Example: geolayer import ./store people.csv friendships.csv --undirected")
def import_(
    store: Serving,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders, compressed or not.")],
    undirected: Annotated[bool, typer.Option("--undirected", help="Store each edge in both directions.")] = False,
    directed: Annotated[
        bool, typer.Option("--directed", help="Store each edge once, even if its file calls it undirected.")
    ] = False,
    all_new: Annotated[
        bool, typer.Option("--all-new", help="Add edges without ids even if another file brought equal ones.")
    ] = False,
    missing_vertices: Annotated[
        Missing, typer.Option(help="What to do about an edge whose end the vertex files lack.")
    ] = Missing.error,
    id_column: Annotated[
        str | None, _column("The column with the ids; column_1 is the first of a file with no header.")
    ] = None,
    source_column: Annotated[str | None, _column("The column with the vertex that an edge leaves.")] = None,
    target_column: Annotated[str | None, _column("The column with the vertex that an edge enters.")] = None,
    label_column: Annotated[str | None, _column("The column with the labels.")] = None,
    property_column: Annotated[
        list[str] | None, _column("A column that is a plain property, whatever its name. May be repeated.")
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type", metavar="NAME:TYPE", help="A column's type, as in zip:string or x:ignore. May be repeated."
        ),
    ] = None,
    null: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="What stands for no value, as in NULL or weight=-1. May be repeated."),
    ] = None,
    ids: Annotated[Ids | None, typer.Option(help="Whether the vertex 12.0 is 12.")] = None,
    home_column: Annotated[str | None, _column("Give vertices that agree in this column one home.")] = None,
    home_map: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table such as country,dc that gives those homes.")
    ] = None,
    vertex_label: Annotated[str, typer.Option(metavar="LABEL", help="The label of vertices without one.")] = "",
    edge_label: Annotated[str, typer.Option(metavar="LABEL", help="The label of edges without one.")] = "",
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files' code page, such as cp1252, if not Unicode.")
    ] = None,
    separator: Annotated[
        str | None, typer.Option(metavar="CHARACTER", help="What separates the cells: one character, or tab.")
    ] = None,
    escape: Annotated[Escape | None, typer.Option(help="What a backslash escapes in a table.")] = None,
    header: Annotated[bool, typer.Option("--header", help="Read the first line as the columns' names.")] = False,
    no_header: Annotated[bool, typer.Option("--no-header", help="Read the first line as a row.")] = False,
    comments: Annotated[bool, typer.Option("--comments", help="Skip every line that starts with #, % or //.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the files and say how they are understood; write nothing.")
    ] = False,
    topology: Annotated[
        str | None, typer.Option(metavar="T", help="For --dry-run: the topology to use in place of the store's.")
    ] = None,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Load edge lists, tables, GraphML, GML, Matrix Market, and Spark, LDBC, scenario or export folders."""
    from ...model.formats.graphs.homing import read_home_map
    from ...model.formats.graphs.options import ImportOptions
    from ...model.formats.topology_file import load_topology
    from ...runtime.transfer.importer import import_paths, preview_paths

    if topology and not dry_run:
        raise typer.BadParameter("it goes with --dry-run; a store keeps its own topology", param_hint="--topology")
    if bool(source_column) != bool(target_column):
        raise typer.BadParameter("give both or neither", param_hint="--source-column and --target-column")
    for flags, both in (
        ("--directed and --undirected", directed and undirected),
        ("--header and --no-header", header and no_header),
    ):
        if both:
            raise typer.BadParameter("give one or neither", param_hint=flags)
    mapped_column, mapping = read_home_map(home_map, encoding) if home_map else (None, None)
    options = ImportOptions(
        undirected=undirected,
        directed=directed,
        all_new=all_new,
        missing_vertices=missing_vertices.value,
        encoding=encoding,
        separator=separator and _separator(separator),
        escape=escape.value if escape else None,
        header=header,
        no_header=no_header,
        nulls=null or None,
        ids=ids.value if ids else None,
        comments=comments,
        id_column=id_column,
        source_column=source_column,
        target_column=target_column,
        label_column=label_column,
        property_columns=property_column or (),
        types=dict(map(_column_type, types or ())),
        home_column=home_column or mapped_column,
        home_map=mapping,
        vertex_label=vertex_label,
        edge_label=edge_label,
    )
    if not dry_run:
        from ...runtime.client.sync_client import connect

        with connect(store, tls=tls) as db, progress() as report:
            summary = import_paths(db, paths, options, report)
        show(asdict(summary), as_json, *_describe(summary, "Imported"))
        return

    if topology:
        network = load_topology(topology)
    else:
        from ...runtime.connection import Connection
        from ...runtime.remote import is_url
        from ...runtime.settings import read_settings

        network = (Connection(store, tls).settings if is_url(store) else read_settings(store)).topology
    with progress() as report:
        summary, vertices, edges = preview_paths(network, paths, options, report)
    first = {"first_vertices": list(map(asdict, vertices)), "first_edges": list(map(asdict, edges))}
    show(asdict(summary) | first, as_json, *_preview(vertices, edges), *_describe(summary, "Would import"))


@app.command(epilog="Example: geolayer export ./store ./backup")
def export(
    store: Serving,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write vertices.csv and edges.csv.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files if they exist.")] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Write the whole graph to files that `import` reads back."""
    from ...runtime.client.sync_client import connect
    from ...runtime.transfer.exporter import export_folder

    with connect(store, tls=tls) as db, progress() as report:
        summary = export_folder(db, folder, overwrite, report)
    lines = [f"Exported {summary.vertices:,} vertices and {summary.edges:,} edges to {folder}."]
    if summary.edges_left_out:
        lines.append(f"Left out {summary.edges_left_out:,} edges whose ends were created during the export.")
    show(asdict(summary), as_json, *lines)


def _separator(given: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\\\r\n':
        cure = "give `tab`, or one ASCII character other than a quote or a backslash"
        raise typer.BadParameter(f"{given!r} cannot separate cells; {cure}", param_hint="--separator")
    return separator


def _column_type(given: str) -> tuple[str, str]:
    from ...model.formats.graphs.values import asked_type

    name, _, kind = given.rpartition(":")
    if not name:
        raise typer.BadParameter(f"{given!r} is not NAME:TYPE, as in zip:string", param_hint="--type")
    return name, asked_type(kind)


def _describe(summary: "ImportSummary", verb: str) -> Iterator[RenderableType]:
    for file in summary.files:
        yield f"{file.path}: {file.format}; {file.rows:,} rows"
        if file.columns:
            yield "  " + ", ".join(f"{printable(name)} ({meaning})" for name, meaning in file.columns.items())
    yield from (f"Note: {printable(text)}" for text in summary.notes)
    if summary.vertices:
        yield "Homes: " + ", ".join(f"{dc} {count:,}" for dc, count in summary.homes.items())
        yield "Chosen by: " + ", ".join(f"{reason} ({count:,})" for reason, count in summary.homed_by.items())
    loops = f", {summary.self_loops:,} of them self-loops" if summary.self_loops else ""
    new = f"; {summary.edges - summary.edges_already_stored:,} of the edges are new" * bool(
        summary.edges_already_stored
    )
    yield f"{verb} {summary.vertices:,} vertices and {summary.edges:,} edges{loops}{new}."


def _preview(vertices: list["Vertex"], edges: list["Edge"]) -> Iterator[RenderableType]:
    def row(item: "Vertex | Edge", *texts: str) -> list[str]:
        return [*map(printable, (item.id, item.label, *texts)), brief(item.props or "", PREVIEW_CHARACTERS)]

    yield table(("Vertex", "Label", "Home", "Properties"), (row(v, v.home or "") for v in vertices), text_columns=4)
    yield ""
    columns = "Edge", "Label", "Source", "Target", "Properties"
    yield table(columns, (row(e, e.src, e.dst) for e in edges), text_columns=5)
    yield ""
