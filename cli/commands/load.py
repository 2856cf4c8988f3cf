"""Generating and replaying load."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Seed, Store
from ..output import AsJson, figure, note, progress, show, table

app = typer.Typer()

DEFAULT_SECONDS = 10


@app.command(epilog="Example: geolayer load ./store --seconds 30 --rate 200 --record trace.jsonl")
def load(
    store: Store,
    seconds: Annotated[float | None, typer.Option(min=0.01, help="By default 10, or all of a trace.")] = None,
    rate: Annotated[
        float | None,
        typer.Option(min=0.01, help="Requests a second, open loop. Without it, as fast as the store answers."),
    ] = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Replay these requests, in order.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the requests out as a trace.")] = None,
    workload: Annotated[str, typer.Option(metavar="W", help="walks (3 hops), neighbourhoods or mixed.")] = "walks",
    writes: Annotated[float, typer.Option(min=0, max=1, help="The share of requests that write.")] = 0.1,
    skew: Annotated[float, typer.Option(min=0, max=10, help="The Zipf exponent of the sources.")] = 0.9,
    slo_ms: Annotated[
        list[float] | None, typer.Option(min=0, help="An SLO to draw from; repeat it for more (100 to 400).")
    ] = None,
    shift_every: Annotated[
        float, typer.Option(min=0.01, metavar="SECONDS", help="How long the hot spot stays in a DC.")
    ] = 60,
    concurrency: Annotated[int, typer.Option(min=1, max=50_000, help="Requests in flight, without --rate.")] = 1024,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Send a store generated or recorded requests, and measure what its clients see.

    A write gives items a new version and leaves their properties as they are.
    """
    from ...load.generator import Pace, run_load
    from ...load.workload import Mix
    from ...runtime.connection import Connection

    source = trace or Mix(workload, writes, skew, tuple(slo_ms or Mix.slos_ms), shift_every, seed)
    pace = Pace(seconds or (math.inf if trace else DEFAULT_SECONDS), rate, concurrency)
    with Connection(store) as connection, progress() as report:
        result = connection.operate(lambda operator: run_load(operator, source, pace, record, report))

    rows = [
        ("requests", f"{result['requests']:,}"),
        ("errors", f"{result['errors']:,}"),
        ("answered a second", f"{result['requests_per_s']:,.0f}"),
        *((f"read latency, {name}", figure(result[key], "{:.1f} ms")) for name, key in _LATENCIES),
        ("reads within their SLO", figure(result["slo_met"], "{:.1%}")),
    ]
    how = "emulated WAN" if connection.settings.wan == "emulate" else "wall-clock"
    show(result, as_json, table(["open loop" if rate else "closed loop", how], rows))
    if result["errors"]:
        note(f"error: {result['errors']:,} requests failed, the first with: {result['first_error']}")
        raise typer.Exit(1)


_LATENCIES = ("mean", "mean_latency_ms"), ("median", "p50_ms"), ("99th percentile", "p99_ms")
