"""The one-minute tour."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Policy, Seed, Topology
from ..output import AsJson, note, progress, show

app = typer.Typer()

EPOCH_S = 1.5


@app.command(epilog="Example: geolayer demo --graph edges.txt.gz --seconds 60")
def demo(
    graph: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What to import; by default a generated graph.")
    ] = None,
    topology: Topology = None,
    seconds: Annotated[int, typer.Option(min=1, help="How long the workload runs.")] = 45,
    rate: Annotated[int, typer.Option(min=1, help="Requests a second.")] = 150,
    policy: Policy = None,
    seed: Seed = 1,
    outage: Annotated[
        bool, typer.Option("--outage", help="Keep two copies, and afterwards lose a DC under writes.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Start a temporary store, run a shifting workload on it, and watch it adapt."""
    from ...actors.messages.tree import Rehearse
    from ...load.demo import run_demo, write_generated_graph
    from ...load.outage import run_outage
    from ...model.formats.topology_file import load_topology
    from ...model.topology import MONTH_S
    from ...runtime.client.sync_client import connect
    from ...runtime.operate.lifecycle import temporary_store
    from ...runtime.operate.options import DEFAULT_TOPOLOGY, UpOptions, with_two_copies
    from ...runtime.transfer.importer import import_paths, preview_paths
    from ..demo_view import render_summary, watching

    dcs = load_topology(topology or DEFAULT_TOPOLOGY)
    with tempfile.TemporaryDirectory(prefix="geolayer-") as folder:
        if outage:
            topology = with_two_copies(topology, Path(folder))
        if graph is None:
            graph = Path(folder, "generated.txt")
            write_generated_graph(graph, seed)
        found, *_ = preview_paths(dcs, [graph])  # So that a bad file is refused before anything starts.
        note(f"starting {len(dcs.dcs)} DCs as Ray actors, for {found.vertices:,} vertices and {found.edges:,} edges")
        options = UpOptions(topology, policy=policy, speedup=MONTH_S / seconds, epoch_s=EPOCH_S)
        with temporary_store(options) as connection:
            connection.operate(lambda operator: operator.steer(paused=True))
            with connect(connection.store) as db, progress() as report:
                import_paths(db, [graph], progress=report)
                report("warming the planner up", 1)
                connection.operate(lambda operator: operator.ask(operator.config.tree.name, Rehearse(), timeout_s=300))
            note(f"running for {seconds} s, billed as a month; metrics are at {connection.running.metrics_url}")
            with watching(seconds) as watch:
                result = connection.operate(lambda operator: run_demo(operator, seconds, rate, seed, watch))
            if outage:
                note("now a DC is lost, while clients in every DC go on writing")
                result["outage"] = connection.operate(lambda operator: run_outage(operator, seed, note))
    show(result, as_json, *render_summary(result))
    if result["errors"]:
        note(f"error: {result['errors']:,} requests failed, the first with: {result['first_error']}")
        raise typer.Exit(1)
    if outage and (result["outage"]["errors"] or result["outage"]["lost_writes"]):
        note("error: writes failed or were lost in the outage")
        raise typer.Exit(1)
