"""Starting, stopping and looking after a store."""

import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..arguments import Address, Policy, Store, Topology
from ..output import AsJson, out, show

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
    as_json: AsJson = False,
) -> None:
    """Create or reopen a store, and return once it serves.

    Without --address the store starts a Ray of its own, on loopback. Options that are left out stay as they were.
    """
    from ...runtime.operate import lifecycle

    options = lifecycle.UpOptions(
        topology, address, wan, policy, router, speedup, epoch, metrics_host, metrics_port, fail_over_after
    )
    with lifecycle.up(store, options) as connection:
        _show_status(connection, as_json)


@app.command(epilog="Example: geolayer down ./store")
def down(store: Store, as_json: AsJson = False) -> None:
    """Stop a store. Its data stays."""
    from ...runtime.operate import lifecycle

    stopped = lifecycle.down(store)
    show({"stopped": stopped}, as_json, f"stopped {store}; its data stays" if stopped else f"{store} was not running")


@app.command(epilog="Example: geolayer status ./store --watch")
def status(
    store: Store,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")] = False,
    links: Annotated[
        bool, typer.Option("--links", help="Also list each link's round trip, bytes, cost and lag.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show layers, actors, copies, lag, latency and the bill."""
    from ...model.errors import InvalidInput
    from ...runtime.connection import Connection

    if watch and as_json:
        raise InvalidInput("--json prints one object, so it does not go with --watch")
    with Connection(store) as connection:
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
def check(store: Store, as_json: AsJson = False) -> None:
    """Compare every copy with its home, and look for dangling edges. Exits 1 if anything is wrong."""
    from ...runtime.connection import Connection
    from ...runtime.operate import census

    with Connection(store) as connection:
        problems, records = connection.operate(census.check)
    verdict = f"compared {records:,} records: {len(problems) or 'no'} problem{'' if len(problems) == 1 else 's'}"
    show({"problems": problems, "records": records}, as_json, *problems[:SHOWN_PROBLEMS], verdict)
    if problems:
        raise typer.Exit(1)


@app.command(epilog="Example: geolayer add ./store --topology six-dcs.toml")
def add(
    store: Store,
    topology: Annotated[str, typer.Option(metavar="FILE|NAME", help="The store's topology, with the new DCs in it.")],
    as_json: AsJson = False,
) -> None:
    """Add a topology's new DCs to a running store, and return once they are members."""
    from ...runtime.operate import lifecycle

    with lifecycle.add(store, topology) as connection:
        _show_status(connection, as_json)


@app.command(epilog="Example: geolayer retire ./store london")
def retire(
    store: Store, dc: Annotated[str, typer.Argument(metavar="DC", help="The DC to remove.")], as_json: AsJson = False
) -> None:
    """Move a DC's items to the others while the store serves, and remove it for good."""
    from ...runtime.operate import lifecycle

    with lifecycle.retire(store, dc) as connection:
        _show_status(connection, as_json)


@app.command(epilog="Example: geolayer failover ./store london")
def failover(
    store: Store,
    dcs: Annotated[list[str], typer.Argument(metavar="DC...", help="The DCs that are gone for good.")],
    address: Address = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Go on though the DC still has the only copies of items, or too few would be left."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Give up a DC for good, and make the others home to its items.

    Where its backup is complete, nothing is lost and no other DC pauses. Otherwise the items that had no copy are
    lost, and the store takes no writes until this is done. --address is for a store that is not running.
    """
    from ...runtime.operate import lifecycle

    result, names = lifecycle.failover(store, dcs, address, force=force), ", ".join(dcs)
    text = f"fenced off {names}; {result.vertices:,} vertices and {result.edges:,} edges have new homes"
    dropped = f", and {result.edges_dropped:,} edges that lost an end were deleted" if result.edges_dropped else ""
    loss = (
        "no acknowledged write is lost"
        if result.lossless
        else "there was no complete backup: items that had no copy are lost, and others may have lost their last writes"
    )
    show({"dc": names} | asdict(result), as_json, text + dropped, loss)


def _status(connection: "Connection", links: bool) -> tuple[dict[str, Any], "RenderableType"]:
    from rich.console import Group

    from ...runtime.metrics.status import read_status
    from ..status_view import render_links, render_status

    result = connection.operate(partial(read_status, connection))
    return result, Group(render_links(result), "", render_status(result)) if links else render_status(result)


def _show_status(connection: "Connection", as_json: bool, links: bool = False) -> None:
    result, view = _status(connection, links)
    show(result, as_json, view)
