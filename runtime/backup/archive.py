"""A backup's folder: two files of rows, and a manifest with their checksums, which is written last."""

import json
import os
from collections.abc import Iterable, Iterator
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import msgspec

from ...actors.config import Controls
from ...model.errors import InvalidInput
from ..settings import write_json

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
KINDS = ("vertices", "edges")


class Row(NamedTuple):
    """An item. DCs are numbered as in the manifest's topology."""

    id: str
    body: bytes
    home: int
    allowed: int | None  # None where no residency rule restricts it.
    src: str = ""
    dst: str = ""


class Part(msgspec.Struct, frozen=True):
    rows: int
    sha256: str


class Manifest(msgspec.Struct, frozen=True):
    began_at: str  # In ISO 8601.
    topology_document: dict[str, Any]
    options: dict[str, Any]  # Those of `up` that a new store takes over.
    controls: Controls
    parts: dict[str, Part]


def write_part(folder: Path, kind: str, rows: Iterable[Row]) -> Part:
    count = 0
    with open(os.open(_path(folder, kind), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        for row in rows:
            file.write(msgspec.msgpack.encode(row))
            count += 1
        file.flush()
        os.fsync(file.fileno())
    return Part(count, _digest(_path(folder, kind)))


def read_part(folder: Path, kind: str) -> Iterator[Row]:
    with _path(folder, kind).open("rb") as file:
        yield from map(Row._make, msgpack.Unpacker(file, use_list=False))


def seal(folder: Path, manifest: Manifest) -> None:
    fields = msgspec.to_builtins(manifest)
    write_json(folder / MANIFEST, {"backup_format": FORMAT_VERSION, "sha256": _fingerprint(fields), **fields})


def discard(folder: Path) -> None:
    for kind in KINDS:
        _path(folder, kind).unlink(missing_ok=True)


def verified(folder: Path) -> Manifest:
    """The manifest of a backup that is whole."""
    path = folder / MANIFEST
    if not path.is_file():
        begun = any(_path(folder, kind).exists() for kind in KINDS)
        what = "is an unfinished backup" if begun else "is not a backup"
        raise InvalidInput(f"{folder} {what}, as it has no {MANIFEST}; take one with `geolayer backup`")
    try:
        fields = json.loads(path.read_bytes())
        if (version := fields.pop("backup_format")) > FORMAT_VERSION:
            raise InvalidInput(
                f"{folder} has backup format {version}, and this release reads {FORMAT_VERSION}; upgrade"
            )
        if fields.pop("sha256") != _fingerprint(fields):
            raise ValueError("its checksum differs")
        manifest = msgspec.convert(fields, Manifest)
    except InvalidInput:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, msgspec.ValidationError) as error:
        raise _damaged(path, str(error)) from None
    for kind in KINDS:
        if not (part := _path(folder, kind)).is_file():
            raise _damaged(part, "it is missing")
        if _digest(part) != manifest.parts[kind].sha256:
            raise _damaged(part, "its checksum differs")
    return manifest


def _path(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.msgpack"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _fingerprint(fields: dict[str, Any]) -> str:
    return sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def _damaged(path: Path, how: str) -> InvalidInput:
    return InvalidInput(f"{path} is damaged ({how}); copy the backup again, or restore another")
