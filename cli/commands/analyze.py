"""Offline analytics."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...model.errors import InvalidInput
from ..arguments import Serving, Tls, check_output
from ..output import AsJson, progress, show, size, table, usd

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ...actors.analytics.analysis import Analysis

app = typer.Typer()


@app.command(epilog="Example: geolayer analyze ./store pagerank --out ranks.csv")
def analyze(
    store: Serving,
    algorithm: Annotated[
        str, typer.Argument(metavar="ALGORITHM", help="pagerank, sssp, bfs, wcc, hits, lpa or kcore.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The CSV to write, with a row per vertex.")] = None,
    source: Annotated[str | None, typer.Option(metavar="ID", help="Where sssp or bfs starts.")] = None,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Of pagerank (15), hits (20) or lpa (10).")
    ] = None,
    layout: Annotated[str, typer.Option(metavar="L", help="best, layered, traffic, central or in-place.")] = "best",
    label: Annotated[str | None, typer.Option(help="Only the vertices with this label.")] = None,
    edge_label: Annotated[str | None, typer.Option(help="Only the edges with this label.")] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="NAME", help="The edge property that sssp adds up (`weight`, or else 1).")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the sites, what would move and the predicted cost.")
    ] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Run a graph algorithm on a snapshot, in the DCs where it is cheapest. The store goes on serving."""
    from ...actors.analytics import driver
    from ...actors.analytics.job import Job
    from ...model.formats.values_file import write_values
    from ...runtime.client.crews import crew_of
    from ...runtime.connection import Connection

    job = Job(algorithm, source, iterations, layout, label, edge_label, weight, dry_run)
    if not dry_run:
        if out is None:
            raise InvalidInput("give --out FILE for the result, or --dry-run to see only the plan")
        check_output(out)
    with Connection(store, tls) as connection, progress() as report:
        report("starting workers", 0)
        crew = crew_of(connection)
        result = connection.operate(lambda operator: driver.analyze(operator, crew, job, report))
    parts = _describe(result, dry_run)
    if out and not dry_run:
        write_values(out, job.method.columns, result.values)
        parts.append(f"wrote {out}")
    show(_as_json(result) | {"dry_run": dry_run}, as_json, *parts)


def _as_json(result: "Analysis") -> dict[str, Any]:
    figures = {field.name: getattr(result, field.name) for field in fields(result) if field.name != "values"}
    return figures | {"moves": [move._asdict() for move in result.moves], "predicted": result.predicted._asdict()}


def _describe(result: "Analysis", dry_run: bool) -> list["RenderableType"]:
    predicted = result.predicted
    parts: list[RenderableType] = [
        f"{result.algorithm} over {result.vertices:,} vertices and {result.edges:,} edges"
        f" {'would run' if dry_run else 'ran'} in {', '.join(result.sites)} (layout {result.layout})",
        f"{result.migrated_ratio:.1%} of the edges {'would be' if dry_run else 'were'} sent to another DC",
        "",
    ]
    if result.moves:
        moves = ((home, site, *(f"{count:,}" for count in counts)) for home, site, *counts in result.moves)
        parts += table(("from", "to", "vertices", "edges sent", "edges reused"), moves, text_columns=2), ""
    costs = [("predicted", size(predicted.wan_bytes), usd(predicted.usd), f"{predicted.seconds:.1f} s on the WAN")]
    if not dry_run:
        costs.append(("measured", size(result.wan_bytes), usd(result.usd), f"{result.seconds:.1f} s in all"))
    return [*parts, table(("", "WAN", "cost", "time"), costs)]
