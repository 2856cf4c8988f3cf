"""A DC's folder: taking it for this process, and refusing one whose data is missing or damaged."""

import fcntl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import lmdb
import psutil

from ....model.errors import Error
from .tables import Table

FIRST_MAP_BYTES = 2**30  # It takes only addresses, and a transaction that outgrows the map is done twice.
CACHED_SHARE = 0.75  # Of the machine's memory, that pages of data can count on.

# Reads every page that is in use. One that lies past the end of the file kills the process that touches it.
_READ_ALL = """
import lmdb, sys
lmdb.open(sys.argv[1], readonly=True, lock=False, max_dbs=64).copyfd(1, compact=True)
"""


class Damaged(Error):
    """The folder holds no usable data."""


def lock(folder: Path) -> IO[str]:
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / "owner.lock").open("w")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise Error(f"{folder} is in use by another running store") from None
    return file


def open_environment(folder: Path, *, create: bool, sync: bool) -> Any:
    data = folder / "data.mdb"
    if not create and not (data.exists() and data.stat().st_size):
        raise damaged(folder, "is an empty file" if data.exists() else "is gone")
    readahead = _fits_in_memory(folder)
    try:
        env = lmdb.open(str(folder), map_size=FIRST_MAP_BYTES, max_dbs=len(Table), sync=sync, readahead=readahead)
    except lmdb.Error as error:
        if getattr(error, "code", -1) > 0 and not isinstance(error, lmdb.InvalidParameterError | lmdb.MemoryError):
            raise Error(f"cannot open {data}: {error}") from None  # The system's refusal, and no fault of the file's.
        raise damaged(folder, f"has a damaged header ({getattr(error, 'reason', error)})") from None
    page_bytes, size_bytes = env.stat()["psize"], data.stat().st_size
    # LMDB may leave free pages at the end unwritten, so a short file is not yet a damaged one.
    if size_bytes < (env.info()["last_pgno"] + 1) * page_bytes and (size_bytes % page_bytes or not _is_whole(folder)):
        env.close()
        raise damaged(folder, "is cut short")
    return env


def damaged(folder: Path, how: str) -> Damaged:
    return Damaged(f"the data in {folder} {how}; restore it, or give the DC up with `geolayer failover`")


def set_aside(folder: Path) -> None:
    """Make room for a fresh start, and keep the last damaged file for whoever wants to look into it."""
    if (data := folder / "data.mdb").exists():
        data.replace(folder / "damaged.mdb")


def _fits_in_memory(folder: Path) -> bool:
    """With the DCs beside it. A page that is not cached stalls the DC, and reading its neighbours with it spares most
    later stalls. But where not all can stay cached, they would only push out pages that are in use."""
    size_bytes = 0
    for data in folder.parent.glob("*/data.mdb"):
        with suppress(OSError):  # Its own DC may be setting it aside.
            size_bytes += data.stat().st_size
    return size_bytes < CACHED_SHARE * psutil.virtual_memory().total


def _is_whole(folder: Path) -> bool:
    command = [sys.executable, "-c", _READ_ALL, str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as reader:
        assert reader.stdout
        while reader.stdout.read(2**20):
            pass
    return reader.returncode == 0
