"""Generating and replaying load."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from ...model.errors import InvalidInput, unknown
from ..arguments import Seed, Serving, Tls
from ..output import AsJson, figure, note, progress, show, table

app = typer.Typer()

DEFAULT_SECONDS = 10
LDBC_CONCURRENCY = 16  # One of its queries is the work of hundreds of walks.


@app.command(epilog="Example: geolayer load ./store --seconds 30 --rate 200 --record trace.jsonl")
def load(
    store: Serving,
    seconds: Annotated[float | None, typer.Option(min=0.01, help="By default 10, or all of a trace.")] = None,
    rate: Annotated[
        float | None,
        typer.Option(min=0.01, help="Requests a second, open loop. Without it, as fast as the store answers."),
    ] = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Replay these requests, in order.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the requests out as a trace.")] = None,
    workload: Annotated[
        str, typer.Option(metavar="W", help="walks (3 hops), neighbourhoods, mixed or ldbc.")
    ] = "walks",
    ldbc: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For --workload ldbc: the substitution parameters and update streams."),
    ] = None,
    writes: Annotated[float, typer.Option(min=0, max=1, help="The share of requests that write.")] = 0.1,
    skew: Annotated[float, typer.Option(min=0, max=10, help="The Zipf exponent of the sources.")] = 0.9,
    slo_ms: Annotated[
        list[float] | None, typer.Option(min=0, help="An SLO to draw from; repeat it for more (100 to 400).")
    ] = None,
    shift_every: Annotated[
        float, typer.Option(min=0.01, metavar="SECONDS", help="How long the hot spot stays in a DC.")
    ] = 60,
    concurrency: Annotated[
        int | None, typer.Option(min=1, max=50_000, help="Requests in flight, without --rate (2048; for ldbc, 16).")
    ] = None,
    seed: Seed = 1,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Send a store generated or recorded requests, and measure what its clients see.

    A write gives items a new version and leaves their properties as they are. Only ldbc adds items.
    """
    from ...load.driver import CONCURRENCY
    from ...load.generator import Pace, run_load
    from ...load.ldbc import run_ldbc
    from ...load.workload import PATTERNS, Mix
    from ...runtime.connection import Connection

    if workload not in (workloads := [*PATTERNS, "ldbc"]):
        raise InvalidInput(unknown("workload", workload, workloads))
    if (workload == "ldbc") != (ldbc is not None):
        raise InvalidInput("--workload ldbc and --ldbc FOLDER go together; give both or neither")
    if ldbc and (trace or record):
        raise InvalidInput(
            "a trace holds no traversals or inserts, so --workload ldbc takes neither --trace nor --record;"
            " `geolayer traffic` exports what its requests touched"
        )

    mix = Mix(Mix.pattern if ldbc else workload, writes, skew, tuple(slo_ms or Mix.slos_ms), shift_every, seed)
    in_flight = concurrency or (LDBC_CONCURRENCY if ldbc else CONCURRENCY)
    pace = Pace(seconds or (math.inf if trace else DEFAULT_SECONDS), rate, in_flight)
    with Connection(store, tls) as connection, progress() as report:
        if ldbc:
            result = connection.operate(lambda operator: run_ldbc(operator, ldbc, mix, pace, report))
        else:
            result = connection.operate(lambda operator: run_load(operator, trace or mix, pace, record, report))

    rows = [
        ("requests", f"{result['requests']:,}"),
        ("errors", f"{result['errors']:,}"),
        ("answered a second", f"{result['requests_per_s']:,.0f}"),
        *((f"read latency, {name}", figure(result[key], "{:.1f} ms")) for name, key in _LATENCIES),
        ("reads within their SLO", figure(result["slo_met"], "{:.1%}")),
    ]
    how = "emulated WAN" if connection.settings.wan == "emulate" else "wall-clock"
    summary = table(["open loop" if rate else "closed loop", how], rows)
    show(result, as_json, summary, *(("", _operations(result["operations"])) if ldbc else ()))
    if result["errors"]:
        note(f"error: {result['errors']:,} requests failed, the first with: {result['first_error']}")
        raise typer.Exit(1)


def _operations(operations: dict[str, dict[str, Any]]) -> Table:
    rows = (
        (name, f"{each['answered']:,}", *(figure(each[key], "{:.1f} ms") for _, key in _LATENCIES))
        for name, each in operations.items()
    )
    return table(["operation", "answered", *(name for name, _ in _LATENCIES)], rows)


_LATENCIES = ("mean", "mean_latency_ms"), ("median", "p50_ms"), ("99th percentile", "p99_ms")
