"""Starting, stopping and looking after a store."""

import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..arguments import Address, Policy, Serving, Store, Tls, Topology
from ..output import AsJson, note, out, progress, show

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ...runtime.connection import Connection

app = typer.Typer()

WATCH_S = 2
SHOWN_PROBLEMS = 50


@app.command(epilog="Example: geolayer up ./store --topology alibaba-5")
def up(
    store: Store,
    topology: Topology = None,
    address: Address = None,
    wan: Annotated[
        str | None, typer.Option(metavar="emulate|off", help="Delay messages as the topology says. Off with --address.")
    ] = None,
    policy: Policy = None,
    router: Annotated[
        str | None, typer.Option(metavar="cheapest|greedy", help="How a read picks among copies.")
    ] = None,
    epoch: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The rest between placement epochs (10).")
    ] = None,
    speedup: Annotated[float | None, typer.Option(metavar="N", help="Billing seconds per second (1).")] = None,
    metrics_host: Annotated[str | None, typer.Option(help="Where the metrics endpoint binds (127.0.0.1).")] = None,
    metrics_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default, one kept for this store.")
    ] = None,
    fail_over_after: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="How long a DC may be silent before its backup takes over (10). 0 is never."
        ),
    ] = None,
    dc: Annotated[
        str | None, typer.Option("--dc", metavar="NAME", help="Start only this DC, and listen on its address.")
    ] = None,
    tls: Annotated[str | None, typer.Option(metavar="DIR", help="With --dc: that DC's folder from `certs`.")] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="With --dc: where to listen, if not on its address.")
    ] = None,
    block: Annotated[
        bool, typer.Option("--block", help="Stay in the foreground, and stop the store on Ctrl-C or SIGTERM.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Create or reopen a store, and return once it serves.

    Without --address the store starts a Ray of its own, on loopback. Options that are left out stay as they were.
    With --dc, the DCs start in any order, and a new store serves once they all have.
    """
    from ...model.errors import InvalidInput
    from ...runtime.operate import lifecycle
    from ...runtime.regions.starting import up_dc

    if str(store).startswith("geolayer:/"):
        raise InvalidInput("`up` takes a folder, not a URL; run it on the DC's own machine")
    options = lifecycle.UpOptions(
        topology,
        address,
        wan,
        policy,
        router,
        speedup,
        epoch,
        metrics_host,
        metrics_port,
        fail_over_after,
        dc,
        tls,
        listen,
    )
    start = up_dc if dc or tls or listen or _spans_regions(str(store)) else lifecycle.up
    with start(store, options, tethered=block) as connection:
        if connection.settings.addresses and not connection.spans_regions:
            note("note: without --dc the topology's addresses are not used, and all its DCs share one Ray")
        _show_status(connection, as_json)
    if block:
        out.file.flush()
        lifecycle.stay(store)


@app.command(epilog="Example: geolayer down ./store")
def down(
    store: Serving,
    dc: Annotated[str | None, typer.Option("--dc", metavar="DC", help="With a URL: stop only this DC.")] = None,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Stop a store, or the one DC that a folder holds. Its data stays."""
    from ...model.errors import InvalidInput
    from ...runtime.connection import Connection
    from ...runtime.operate import lifecycle
    from ...runtime.regions import operating
    from ...runtime.remote import is_url

    if is_url(store):
        with Connection(store, tls) as connection:
            dcs = connection.operate(partial(operating.down, connection, dc))
        text = f"stopped {', '.join(dcs)}; the data stays" if dcs else f"{dc} does not answer"
        show({"stopped": bool(dcs), "dcs": dcs}, as_json, text)
        return
    if dc or tls:
        raise InvalidInput("--dc and --tls go with a URL; with a folder, `down` stops all that the folder holds")
    stopped = lifecycle.down(Path(store))
    show({"stopped": stopped}, as_json, f"stopped {store}; its data stays" if stopped else f"{store} was not running")


@app.command(epilog="Example: geolayer status ./store --watch")
def status(
    store: Serving,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")] = False,
    links: Annotated[
        bool, typer.Option("--links", help="Also list each link's round trip, bytes, cost and lag.")
    ] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Show layers, actors, copies, lag, latency and the bill."""
    from ...model.errors import InvalidInput
    from ...runtime.connection import Connection

    if watch and as_json:
        raise InvalidInput("--json prints one object, so it does not go with --watch")
    with Connection(store, tls) as connection:
        if not watch:
            _show_status(connection, as_json, links)
            return
        from rich.live import Live

        with suppress(KeyboardInterrupt), Live(console=out, auto_refresh=False) as live:
            while True:
                _, view = _status(connection, links)
                if out.is_terminal:
                    live.update(view, refresh=True)
                else:
                    out.print(view, "")
                time.sleep(WATCH_S)


@app.command(epilog="Example: geolayer check ./store")
def check(store: Serving, tls: Tls = None, as_json: AsJson = False) -> None:
    """Compare every copy with its home, and look for dangling edges. Exits 1 if anything is wrong."""
    from ...runtime.connection import Connection
    from ...runtime.operate import census

    with Connection(store, tls) as connection, progress() as report:
        problems, records = connection.operate(partial(census.check, progress=report))
    verdict = f"compared {records:,} records: {len(problems) or 'no'} problem{'' if len(problems) == 1 else 's'}"
    show({"problems": problems, "records": records}, as_json, *problems[:SHOWN_PROBLEMS], verdict)
    if problems:
        raise typer.Exit(1)


@app.command(epilog="Example: geolayer add ./store --topology six-dcs.toml")
def add(
    store: Serving,
    topology: Annotated[str, typer.Option(metavar="FILE|NAME", help="The store's topology, with the new DCs in it.")],
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Add a topology's new DCs to a running store, and return once they are members."""
    from ...runtime.connection import Connection
    from ...runtime.operate import lifecycle
    from ...runtime.regions import operating

    if tls or _spans_regions(store):
        with Connection(store, tls) as connection:
            connection.operate(partial(operating.add, connection, topology))
    with Connection(store, tls) if _spans_regions(store) else lifecycle.add(Path(store), topology) as connection:
        _show_status(connection, as_json)


@app.command(epilog="Example: geolayer retire ./store london")
def retire(
    store: Serving,
    dc: Annotated[str, typer.Argument(metavar="DC", help="The DC to remove.")],
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Move a DC's items to the others while the store serves, and remove it for good."""
    from ...runtime.connection import Connection
    from ...runtime.operate import lifecycle
    from ...runtime.regions import operating

    spans_regions = tls or _spans_regions(store)
    with Connection(store, tls) if spans_regions else lifecycle.retire(Path(store), dc) as connection:
        if spans_regions:
            connection.operate(partial(operating.retire, dc))
            note(f"{dc} serves nothing now; stop it with `geolayer down` on its machine")
        _show_status(connection, as_json)


@app.command(epilog="Example: geolayer failover ./store london")
def failover(
    store: Serving,
    dcs: Annotated[list[str], typer.Argument(metavar="DC...", help="The DCs that are gone for good.")],
    address: Address = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Go on though the DC still has the only copies of items, or too few would be left."
        ),
    ] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Give up a DC for good, and make the others home to its items.

    Where its backup is complete, nothing is lost and no other DC pauses. Otherwise the items that had no copy are
    lost, and the store takes no writes until this is done. --address is for a store that is not running.
    """
    from ...runtime.connection import Connection
    from ...runtime.operate import lifecycle
    from ...runtime.regions import operating

    if tls or _spans_regions(store):
        with Connection(store, tls) as connection:
            result = connection.operate(partial(operating.failover, dcs, force))
    else:
        result = lifecycle.failover(Path(store), dcs, address, force=force)
    names = ", ".join(dcs)
    text = f"fenced off {names}; {result.vertices:,} vertices and {result.edges:,} edges have new homes"
    dropped = f", and {result.edges_dropped:,} edges that lost an end were deleted" if result.edges_dropped else ""
    loss = (
        "no acknowledged write is lost"
        if result.lossless
        else "there was no complete backup: items that had no copy are lost, and others may have lost their last writes"
    )
    show({"dc": names} | asdict(result), as_json, text + dropped, loss)


def _spans_regions(store: str) -> bool:
    from ...runtime.remote import is_url
    from ...runtime.settings import exists, read_settings

    return is_url(store) or (exists(Path(store)) and read_settings(store).dc is not None)


def _status(connection: "Connection", links: bool) -> tuple[dict[str, Any], "RenderableType"]:
    from rich.console import Group

    from ...runtime.metrics.status import read_status
    from ...runtime.regions.operating import complete_status
    from ...runtime.remote import wait_for
    from ..status_view import render_links, render_status

    result = connection.operate(partial(read_status, connection))
    if connection.spans_regions:
        result = wait_for(complete_status(connection, result))
    return result, Group(render_links(result), "", render_status(result)) if links else render_status(result)


def _show_status(connection: "Connection", as_json: bool, links: bool = False) -> None:
    result, view = _status(connection, links)
    show(result, as_json, view)
