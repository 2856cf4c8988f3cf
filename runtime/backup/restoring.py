"""Making a store from a backup. Whatever can be refused is refused before anything is written."""

import shutil
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ...actors.net.operator import Operator
from ...model.errors import Error, InvalidInput
from ...model.formats.topology_file import format_document, load_topology, parse_topology
from ...model.progress import Progress, unwatched
from ...model.topology import Topology
from ..client.session import Session
from ..operate import lifecycle
from ..operate.options import UpOptions
from .archive import Manifest, read_part, verified
from .filling import Filler
from .homing import Homing


def restore_new(
    folder: Path, store: Path, topology: str | None, *, new_rules: bool = False, progress: Progress = unwatched
) -> Manifest:
    """Make a store on this machine, and leave it running. If that fails, nothing is left of it."""
    if store.exists() and (not store.is_dir() or any(store.iterdir())):
        raise InvalidInput(f"{store} is not a store, and not an empty folder; choose another place")
    progress("checking the backup", 0)
    manifest, existed = verified(folder), store.exists()
    old = _topology(manifest)
    new = load_topology(topology) if topology else old
    homing = Homing(folder, old, new, new.everywhere, new_rules=new_rules)
    progress("starting the store", 0.05)
    try:
        with TemporaryDirectory() as scratch:
            (own := Path(scratch, "topology.toml")).write_text(format_document(manifest.topology_document), "utf-8")
            connection = lifecycle.up(store, replace(UpOptions(**manifest.options), topology=topology or str(own)))
        with connection:
            connection.operate(partial(_fill, folder, manifest, homing, progress))
    except BaseException:
        with suppress(Error):
            lifecycle.down(store)
        shutil.rmtree(store, ignore_errors=True)
        if existed:
            store.mkdir(exist_ok=True)
        raise
    return manifest


async def restore_into(
    folder: Path, operator: Operator, *, new_rules: bool = False, resume: bool = False, progress: Progress = unwatched
) -> Manifest:
    """Fill a running store, which must be empty unless an interrupted restore is to `resume`."""
    progress("checking the backup", 0)
    manifest = verified(folder)
    homes, config = await operator.homes(), operator.config
    for dc in () if resume else homes:
        async for page in operator.scan(dc, b"v", whole=True):
            if page:
                raise InvalidInput(
                    "the store has items already; restore into a new one, or if they are those of a restore that was"
                    " interrupted, give --resume"
                )
    homing = Homing(folder, _topology(manifest), config.topology, config.roster.seated, new_rules=new_rules)
    await _fill(folder, manifest, homing, progress, operator)
    return manifest


def _topology(manifest: Manifest) -> Topology:
    return parse_topology(manifest.topology_document, "the backup's topology")


async def _fill(folder: Path, manifest: Manifest, homing: Homing, progress: Progress, operator: Operator) -> None:
    session = Session(operator.node, operator.config, (await operator.homes())[0])
    count = sum(part.rows for part in manifest.parts.values())
    filler = Filler(session, count, lambda step, done: progress(step, 0.1 + 0.9 * done))
    await filler.put_vertices(read_part(folder, "vertices"), homing.home)
    await filler.put_edges(read_part(folder, "edges"))
    await operator.steer(**{name: value for name, value in asdict(manifest.controls).items() if name != "revision"})
    await operator.settle()
