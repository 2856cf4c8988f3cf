"""Writing out the files that monitor a store."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..arguments import Serving, Tls
from ..output import AsJson, note, show

app = typer.Typer()


@app.command(epilog="Example: geolayer dashboards ./store ./monitoring")
def dashboards(
    store: Serving,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files in DIR that have other contents.")] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Write Grafana dashboards, Prometheus rules, and a compose file that runs both against a store."""
    from ...dashboards.bundle import write_bundle
    from ...model.errors import Unavailable
    from ...runtime.connection import Connection
    from ...runtime.regions.operating import metrics_urls
    from ...runtime.remote import is_url, wait_for
    from ...runtime.settings import read_running, read_settings

    urls, name = {}, ""
    if is_url(store) or read_settings(store).dc:
        with Connection(store, tls) as connection:
            running, urls, name = connection.running, wait_for(metrics_urls(connection)), connection.settings.id
    else:
        running = read_running(Path(store))
    if not running or not running.metrics_url:
        raise Unavailable(f"{store} is not running, so it has no endpoint yet; start it with `geolayer up {store}`")
    files = write_bundle(folder, urls or running.metrics_url, force=force, store=name)
    if local := [dc for dc, url in urls.items() if "//127." in url]:
        note(f"note: only its own machine can scrape {', '.join(local)}; for others, give `up` a --metrics-host")
    scraped = ", ".join(urls.values()) or running.metrics_url
    show(
        {"folder": str(folder), "metrics_url": running.metrics_url, "files": list(map(str, files))},
        as_json,
        f"Wrote {len(files)} files to {folder}, which scrape {scraped}. To start Prometheus and Grafana:",
        f"  docker compose -f {shlex.quote(str(folder / 'compose.yaml'))} up -d",
        "Then open http://127.0.0.1:3000",
    )
