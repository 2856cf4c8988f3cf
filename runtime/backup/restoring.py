"""Making a store from a backup. Whatever can be refused is refused before anything is written."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ...actors.net.operator import Operator
from ...model.errors import Error, InvalidInput
from ...model.formats.topology_file import format_document, load_topology, parse_topology
from ...model.items import Edge, Vertex, batched, unpack_body
from ...model.progress import Progress, unwatched
from ...model.topology import Topology
from ..client.async_client import AsyncClient
from ..client.session import Session
from ..operate import lifecycle
from ..operate.options import UpOptions
from .archive import Manifest, Row, read_part, verified
from .homing import Homing

BATCH_ITEMS, BATCH_BYTES = 50_000, 2**25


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
    client = AsyncClient(Session(operator.node, operator.config, (await operator.homes())[0]))
    total, written = sum(part.rows for part in manifest.parts.values()), 0

    def batches(kind: str) -> Iterator[list[Row]]:
        nonlocal written
        for rows in batched(read_part(folder, kind), lambda row: len(row.body), BATCH_ITEMS, BATCH_BYTES):
            progress(f"writing {kind}", 0.1 + 0.9 * written / total)
            yield rows
            written += len(rows)

    for rows in batches("vertices"):
        await client.put_many([Vertex(r.id, *unpack_body(r.body), homing.home(r)) for r in rows], overwrite=False)
    for rows in batches("edges"):
        await client.put_many(edges=[Edge(r.id, r.src, r.dst, *unpack_body(r.body)) for r in rows], overwrite=False)
    await operator.steer(**{name: value for name, value in asdict(manifest.controls).items() if name != "revision"})
    await operator.settle()
