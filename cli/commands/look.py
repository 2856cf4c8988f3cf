"""Looking at one item, and at a store's own traffic."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from ...model.errors import InvalidInput, NotFound
from ..arguments import Serving, Tls
from ..output import AsJson, brief, printable, progress, show, size, table, usd

app = typer.Typer()

REFUSALS = {
    "home": "a home is never dropped",
    "min_copies": "min_copies needs it",
    "residency": "a residency rule forbids it",
    "recent": "it would undo a recent move",
    "capacity": "the DC is full",
    "budget": "the epoch's budget ran out",
}

Id = Annotated[str, typer.Argument(metavar="ID")]


@app.command(epilog="Example: geolayer get ./store alice --dc london")
def get(
    store: Serving,
    item_id: Id,
    dc: Annotated[
        str | None, typer.Option("--dc", metavar="DC", help="Read from here; by default the first DC, or the nearest.")
    ] = None,
    limit: Annotated[int, typer.Option(min=0, max=100_000, help="The most edges to list in each direction.")] = 20,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Show a vertex and its neighbours."""
    from ...runtime.client.sync_client import connect

    with connect(store, dc, tls=tls) as db:
        read, start = db.read(vertices=[item_id]), db.V(item_id)
        if (vertex := read.vertices.get(item_id)) is None:
            raise NotFound(f"the store has no vertex {item_id!r}")
        sides = {"out": start.out_e(), "in": start.in_e()}
        counts = {side: edges.count() for side, edges in sides.items()}
        listed = {side: edges.limit(limit).items() for side, edges in sides.items()}

    neighbours = [
        {"direction": side, "id": e.dst if side == "out" else e.src, "edge": e.id, "label": e.label, "props": e.props}
        for side, edges in listed.items()
        for e in edges
    ]
    result = asdict(vertex) | {"served_by": read.served_by[0], "latency_ms": read.latency_ms, "neighbours": neighbours}
    result |= {"out_degree": counts["out"], "in_degree": counts["in"]}
    show(result, as_json, *_describe_vertex(result, limit))


@app.command(epilog="Example: geolayer explain ./store alice --dc seoul")
def explain(
    store: Serving,
    item_id: Id,
    edge: Annotated[
        bool, typer.Option("--edge", help="The id is an edge's. Without this, a vertex is looked for first.")
    ] = False,
    dc: Annotated[
        str | None, typer.Option("--dc", metavar="DC", help="Also read it from here, and explain that read.")
    ] = None,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Show where an item's copies are, its heat, and the reason behind each decision of the last epoch."""
    from ...actors.net.operator import Operator
    from ...actors.records import edge_key, vertex_key
    from ...model.items import check_id
    from ...runtime.client.translation import live_dc
    from ...runtime.connection import Connection
    from ...runtime.operate.explain import explain_item, explain_read

    async def look(operator: Operator) -> dict[str, Any]:
        origin = None if dc is None else live_dc(operator.config.topology, operator.config.lost, dc)
        for key in [edge_key(item_id)] if edge else [vertex_key(item_id), edge_key(item_id)]:
            try:
                item = await explain_item(operator, key)
            except NotFound:
                continue
            return item | ({} if origin is None else {"read": await explain_read(operator, key, origin, math.inf)})
        raise NotFound(f"the store has no {'edge' if edge else 'vertex or edge'} {item_id!r}")

    check_id(item_id)
    with Connection(store, tls) as connection:
        result = connection.operate(look)
    show(result, as_json, *_describe_copies(result))


@app.command(epilog="Example: geolayer traffic ./store ./yesterday && geolayer compare ./yesterday")
def traffic(
    store: Serving,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the scenario.")],
    test_share: Annotated[
        float, typer.Option(min=0, max=1, help="The latest share of requests, kept for test.jsonl.")
    ] = 0.1,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Export the access log as a scenario, for `compare`, `plan` and `simulate`."""
    from ...runtime.connection import Connection
    from ...runtime.operate.traffic import write_scenario

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InvalidInput(f"{folder} exists and is not an empty folder; choose another place")
    with Connection(store, tls) as connection, progress() as report:
        document = connection.settings.topology_document
        result = connection.operate(partial(write_scenario, document, folder, test_share, report))
    written = f"wrote {folder}: {result['history']:,} requests of history and {result['test']:,} to test on"
    show(result, as_json, written)


def _describe_vertex(vertex: dict[str, Any], limit: int) -> Iterator[RenderableType]:
    label = f" ({printable(vertex['label'])})" if vertex["label"] else ""
    yield (
        f"{printable(vertex['id'])}{label}: version {vertex['version']}, home {vertex['home']};"
        f" served by {vertex['served_by']} in {vertex['latency_ms']:.1f} ms"
    )
    for name, value in vertex["props"].items():
        yield f"  {printable(name)}: {brief(value)}"
    cut_short = f"; the first {limit} each way:" if max(vertex["out_degree"], vertex["in_degree"]) > limit else ""
    yield f"{vertex['out_degree']:,} edges out, {vertex['in_degree']:,} in{cut_short}"
    rows = [
        [*(printable(each[key]) for key in ("id", "direction", "label", "edge")), brief(each["props"] or "")]
        for each in vertex["neighbours"]
    ]
    if rows:
        yield table(["neighbour", "way", "label", "edge", "properties"], rows, text_columns=5)


def _describe_copies(item: dict[str, Any]) -> Iterator[RenderableType]:
    yield f"{item['kind']} {printable(item['id'])}: {size(item['size_bytes'])}, home {item['home']}"
    rows = []
    for dc, at in item["dcs"].items():
        worth = "-" if at.get("worth_usd") is None else usd(at["worth_usd"])
        rows.append((dc, at["holds"] or "-", _why(at), at["reads"], at["writes"], worth))
    yield table(["DC", "holds", "why", "reads", "writes", "a copy is worth"], rows, text_columns=3)
    if item["birth_rule"]:
        yield f"the rule for items like it: {printable(item['birth_rule'])}"
    if item["class_rule"]:
        yield f"the rule for its class: {item['class_rule']}"
    if "read" in item:
        yield _route(item["read"])


def _why(at: dict[str, Any]) -> str:
    if at["holds"] in ("home", "backup"):
        return "it orders the writes" if at["holds"] == "home" else REFUSALS["min_copies"]
    if at.get("refused"):
        return f"the policy wanted it {'here' if at['wanted'] else 'dropped'}, but {REFUSALS[at['refused']]}"
    return (
        at.get("reason", "no epoch has looked at it: it is new, or far from all requests")
        if at["allowed"]
        else REFUSALS["residency"]
    )


def _route(read: dict[str, Any]) -> str:
    climbed = ", then ".join(f"{step['cluster']} (layer {step['layer']})" for step in read["climbed"])
    how = f"asked {climbed}" if climbed else "needed no cluster"
    return f"a read from {read['origin']} {how}, and was served by {read['served_by']} in {read['latency_ms']:.1f} ms"
