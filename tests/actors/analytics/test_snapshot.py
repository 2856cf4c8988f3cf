import subprocess
import sys

import pytest
from geolayer.actors.analytics.snapshot import read_only
from geolayer.actors.dc.state.tables import Table
from geolayer.model.errors import Unavailable

MAP_BYTES = 2**22
WRITER = f"""
import sys
from pathlib import Path
from geolayer.actors.dc.state import folder
from geolayer.actors.dc.state.storage import Storage, Table

folder.FIRST_MAP_BYTES = {MAP_BYTES}
storage = Storage(Path(sys.argv[1]), 0, create=True, sync=False)
for size in sys.stdin:
    storage.commit_now(lambda txn: txn.put(Table.META, b"filler", bytes(int(size))))
    print(flush=True)
"""


def test_a_view_stands_still_while_another_process_writes_and_grows_the_map(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:

        def write(size):
            print(size, file=writer.stdin, flush=True)
            writer.stdout.readline()

        write(3)
        with read_only(tmp_path) as view:
            write(2 * MAP_BYTES)
            assert len(view.get(Table.META, b"filler")) == 3
        with read_only(tmp_path) as view:
            assert len(view.get(Table.META, b"filler")) == 2 * MAP_BYTES


def test_missing_data_is_named(tmp_path):
    with pytest.raises(Unavailable, match=r"cannot read .*gone"), read_only(tmp_path / "gone"):
        pass
