"""What `MemoryStore` cannot show, against real actors on Ray."""

import datetime

import geolayer
import numpy as np
from geolayer.runtime.transfer.importer import import_paths


def test_the_client_takes_numpy_values_dates_and_no_label(store):
    with geolayer.connect(store) as db:
        put = db.put_vertex("plain/a", None, {"at": np.array([1, 2]), "born": datetime.date(1990, 1, 2)})
        assert (put.label, put.props) == ("", {"at": [1, 2], "born": "1990-01-02"})
        db.update_vertex("plain/a", {"age": np.int64(35)})
        [found] = db.V("plain/a").has("age", np.int8(35)).has("born", lt=datetime.date(2000, 1, 1)).items()
        assert (found.label, found.props) == ("", put.props | {"age": 35})


def test_a_file_that_has_grown_adds_only_its_new_edges(store, tmp_path):
    path, rows = tmp_path / "e.txt", ["again/a again/b\n", "again/a again/b\n", "again/a again/c\n"]
    with geolayer.connect(store) as db:
        for version in (rows[:2], rows[::-1]):
            path.write_text("".join(version))
            summary = import_paths(db, [path])
        assert sorted(db.V("again/a").out().ids()) == ["again/b", "again/b", "again/c"]
    assert (summary.edges, summary.edges_already_stored) == (3, 2)
