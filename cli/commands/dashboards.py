"""Writing out the files that monitor a store."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Store
from ..output import AsJson, show

app = typer.Typer()


@app.command(epilog="Example: geolayer dashboards ./store ./monitoring")
def dashboards(
    store: Store,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files in DIR that have other contents.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write Grafana dashboards, Prometheus rules, and a compose file that runs both against a store."""
    from ...dashboards.bundle import write_bundle
    from ...model.errors import Unavailable
    from ...runtime.settings import read_running, read_settings

    read_settings(store)  # Refuses a folder that is no store.
    running = read_running(store)
    if not running or not running.metrics_url:
        raise Unavailable(f"{store} is not running, so it has no endpoint yet; start it with `geolayer up {store}`")
    files = write_bundle(folder, running.metrics_url, force=force)
    show(
        {"folder": str(folder), "metrics_url": running.metrics_url, "files": list(map(str, files))},
        as_json,
        f"Wrote {len(files)} files to {folder}, which scrape {running.metrics_url}. To start Prometheus and Grafana:",
        f"  docker compose -f {shlex.quote(str(folder / 'compose.yaml'))} up -d",
        "Then open http://127.0.0.1:3000",
    )
