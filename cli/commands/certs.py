"""Making the certificates of a store that spans regions."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..output import AsJson, show, table

app = typer.Typer()


@app.command(epilog="Example: geolayer certs ./certs --topology regions.toml")
def certs(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the authority and the certificates go.")],
    topology: Annotated[str, typer.Option(metavar="T", help="The store's topology.")],
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long new certificates last.")] = 365,
    renew: Annotated[bool, typer.Option("--renew", help="Replace them all, under the same authority.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make an authority, and a folder for each DC and for the operator, the writer and the reader.

    Run again, it adds what is missing. Give each folder only to its holder, and keep DIR/ca-key.pem to yourself.
    """
    from ...model.formats.topology_file import load_topology
    from ...runtime.regions.certificates import make_certificates

    issued = make_certificates(folder, load_topology(topology), days=days, renew=renew)
    rows = [(folder / name, "made" if name in issued.made else "kept", at[:10]) for name, at in issued.expires.items()]
    show({"folder": str(folder)} | asdict(issued), as_json, table(["folder", "", "expires"], rows, text_columns=3))
