"""Taking a backup of a store that goes on serving.

Invariant: each item is copied as its home had it at some moment after the backup began. A scan can miss an item that
changes its home meanwhile, but the home that gave it away keeps a note of that while it lives, so it is then read by
itself. Edges are copied before vertices: an edge is then left out only if an end of it was deleted during the backup.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from ...actors.config import Config
from ...actors.messages.operating import GetStats, ListMoved
from ...actors.net.deadline import gather
from ...actors.net.operator import Operator, latest_controls
from ...actors.records import Key, Record, describe, id_of
from ...model.errors import InvalidInput, Unavailable
from ...model.items import unpack_body
from ...model.progress import Progress, unwatched
from ...model.topology import members
from ..client.session import Session
from ..settings import Settings
from . import archive
from .archive import Manifest, Row
from .spool import Spool, spool_in

ATTEMPTS = 3
READ_ITEMS = 200  # Each may be a megabyte.
READ_TIMEOUT_S = 60
OPTIONS = ("wan", "router", "speedup", "epoch_s", "fail_over_after_s")


async def take_backup(
    operator: Operator, settings: Settings, folder: Path, kept_in: int | None = None, progress: Progress = unwatched
) -> Manifest:
    """With `kept_in`, the mask of the DCs that `folder` may be in, it takes only what the rules allow in them all."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InvalidInput(f"{folder} exists and is not an empty folder; give each backup a new one")
    began_at, is_new = datetime.now(UTC).isoformat(timespec="seconds"), not folder.exists()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with spool_in(folder) as spool:
            await _copy_graph(operator, spool, kept_in, progress)
            controls = latest_controls(await operator.stats(), operator.config)
            progress("writing the files", 0.9)
            parts = {"vertices": archive.write_part(folder, "vertices", spool.vertices())}
            parts["edges"] = archive.write_part(folder, "edges", spool.edges())
        options = {name: getattr(settings, name) for name in OPTIONS}
        archive.seal(folder, manifest := Manifest(began_at, settings.topology_document, options, controls, parts))
    except BaseException:
        archive.discard(folder)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
        raise
    return manifest


async def _copy_graph(operator: Operator, spool: Spool, kept_in: int | None, progress: Progress) -> None:
    """A takeover moves items and leaves no note, so the copy then starts again."""

    def keep(kind: str, found: list[tuple[Key, Record]]) -> None:
        nonlocal copied
        spool.add(kind, [_row(operator.config, key, record, kept_in) for key, record in found])
        progress(f"copying {kind}", 0.9 * min((copied := copied + len(found)) / items, 1))

    why = None
    for _ in range(ATTEMPTS):
        try:
            homes, before = await operator.homes(), _seating(operator.config)
            copied, items = 0, 1 + sum(each["vertices"] + each["edges"] for each in await operator.ask_all(GetStats()))
            for kind in ("edges", "vertices"):
                spool.clear(kind)
                keep(kind, [])
                await _copy(operator, homes, kind[:1].encode(), partial(keep, kind), partial(spool.has, kind))
            if _seating(operator.config) == before:
                return
            why = "a DC was succeeded or joined"
        except Unavailable as error:
            why = error
    raise Unavailable(f"the backup failed {ATTEMPTS} times; the last time, {why}")


def _seating(config: Config) -> object:
    return config.roster.rebuilt, [(seat.serving, seat.since) for seat in config.roster.seats]


async def _copy(
    operator: Operator,
    homes: Sequence[int],
    prefix: bytes,
    keep: Callable[[list[tuple[Key, Record]]], None],
    is_kept: Callable[[str], bool],
) -> None:
    async def scan(dc: int) -> None:
        async for page in operator.scan(dc, prefix, whole=True):
            keep([(key, record) for key, record, _ in page])

    await gather(*map(scan, homes))
    for dc in homes:
        session = Session(operator.node, operator.config, dc)
        async for moved in _moved(operator, dc, prefix):
            missed = [key for key in moved if not is_kept(id_of(key))]
            for start in range(0, len(missed), READ_ITEMS):
                keys = missed[start : start + READ_ITEMS]
                records, _, _ = await session.read(keys, True, float("inf"), READ_TIMEOUT_S)
                keep([(key, record) for key, record in zip(keys, records, strict=True) if record and record.body])


async def _moved(operator: Operator, dc: int, prefix: bytes) -> AsyncIterator[list[Key]]:
    after = b""
    while keys := await operator.ask(dc, ListMoved(prefix, after)):
        yield keys
        after = keys[-1]


def _row(config: Config, key: Key, record: Record, kept_in: int | None) -> Row:
    assert record.body
    topology = config.topology
    # A DC that was added after the item was written may be missing from its mask, so the rules are asked as well.
    is_restricted = bool(topology.residency) and any(topology.everywhere & ~mask for mask in _masks(config, record))
    if is_restricted and kept_in is not None and kept_in & ~record.allowed:
        allowed = ", ".join(topology.names[dc] for dc in members(record.allowed))
        raise InvalidInput(
            f"a residency rule keeps {describe(key)} in {allowed}, and a backup stores it too; if its folder is"
            " in one of those, name it with --kept-in, or give --anywhere to answer for the place yourself"
        )
    home = record.home if record.returns_to is None else record.returns_to
    ends = (id_of(end) if end else "" for end in (record.src, record.dst))
    return Row(id_of(key), record.body, home, record.allowed if is_restricted else None, *ends)


def _masks(config: Config, record: Record) -> list[int]:
    """What the rules allow an item, under each home whose rules bind it."""
    assert record.body
    if record.allowed == config.topology.everywhere:
        return []
    homes = record.lost_homes | (record.returns_to is None) << record.home
    return [config.topology.allowed(*unpack_body(record.body), home) for home in members(homes)]
