"""Backing a store up, and restoring it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...model.errors import InvalidInput
from ..arguments import Serving, Tls
from ..output import AsJson, progress, show

if TYPE_CHECKING:
    from ...runtime.backup.archive import Manifest

app = typer.Typer()


@app.command(epilog="Example: geolayer backup ./store ./backups/monday")
def backup(
    store: Serving,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the backup.")],
    kept_in: Annotated[
        str | None, typer.Option(metavar="DC", help="The DC that DIR is in, for the residency rules.")
    ] = None,
    anywhere: Annotated[bool, typer.Option("--anywhere", help="Copy restricted items too, wherever DIR is.")] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Copy a store while it serves, with every write that was acknowledged before this began."""
    from ...runtime.backup.taking import take_backup
    from ...runtime.connection import Connection

    if kept_in and anywhere:
        raise InvalidInput("give --kept-in or --anywhere, not both")
    with Connection(store, tls) as connection, progress() as report:
        settings = connection.settings
        place = 1 << settings.topology.index(kept_in) if kept_in else None if anywhere else connection.whereabouts
        manifest = connection.operate(lambda operator: take_backup(operator, settings, folder, place, report))
    result = _summary(manifest)
    show(result, as_json, f"backed up {result['vertices']:,} vertices and {result['edges']:,} edges to {folder}")


@app.command(epilog="Example: geolayer restore ./backups/monday ./new-store")
def restore(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The backup.")],
    store: Annotated[str, typer.Argument(metavar="STORE", help="A new folder, or a running store that is empty.")],
    topology: Annotated[
        str | None, typer.Option(metavar="T", help="The new store's topology; by default the backup's.")
    ] = None,
    new_rules: Annotated[
        bool, typer.Option("--new-rules", help="Go by the new residency rules, even where they are looser.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a restore that was interrupted.")] = False,
    tls: Tls = None,
    as_json: AsJson = False,
) -> None:
    """Make a new store from a backup, and leave it running. A damaged or unfinished backup is refused."""
    from ...runtime.backup.restoring import restore_into, restore_new
    from ...runtime.connection import Connection
    from ...runtime.remote import is_url
    from ...runtime.settings import exists

    with progress() as report:
        if not (is_url(store) or exists(Path(store))):
            manifest = restore_new(folder, Path(store), topology, new_rules=new_rules, progress=report)
        elif topology:
            raise InvalidInput(f"{store} has a topology already; leave --topology out, or name a new folder")
        else:
            with Connection(store, tls) as connection:
                manifest = connection.operate(
                    lambda operator: restore_into(folder, operator, new_rules=new_rules, resume=resume, progress=report)
                )
    result = _summary(manifest)
    counts = f"{result['vertices']:,} vertices and {result['edges']:,} edges"
    show(result, as_json, f"restored {counts}, as of {manifest.began_at}; {store} is running")


def _summary(manifest: "Manifest") -> dict[str, Any]:
    return {kind: part.rows for kind, part in manifest.parts.items()} | {"began_at": manifest.began_at}
