"""Serving Gremlin."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Serving
from ..output import AsJson, out, show

app = typer.Typer()


@app.command(epilog="Example: geolayer gremlin ./store --dc london")
def gremlin(
    store: Serving,
    dc: Annotated[
        str | None, typer.Option("--dc", metavar="DC", help="Where the traversals start. By default, the first DC.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = 8182,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but a loopback address needs --tls.")] = "127.0.0.1",
    tls: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder with ca.pem, cert.pem and key.pem. Clients need a certificate too."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Serve Apache TinkerPop's drivers, until interrupted."""
    import asyncio

    import uvloop

    from ...runtime.client.async_client import connected_session
    from ...runtime.gremlin.access import is_loopback
    from ...runtime.gremlin.server import check_exposure, listening
    from ...runtime.remote import is_url

    to_store = tls if is_url(store) else None
    to_drivers = None if is_url(store) and is_loopback(host) else tls
    check_exposure(host, to_drivers)

    async def serve() -> None:
        async with connected_session(store, dc, to_store) as session, listening(session, host, port, to_drivers) as url:
            origin = session.config.topology.names[session.origin]
            show({"url": url, "dc": origin}, as_json, f"Serving Gremlin from {origin} at {url}. Ctrl-C stops it.")
            out.file.flush()  # A program that started it waits for the URL.
            await asyncio.Event().wait()

    with suppress(KeyboardInterrupt):
        uvloop.run(serve())
