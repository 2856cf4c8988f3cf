import datetime
import decimal
import gzip
import io
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def test_parquet_keeps_types_and_long_ids(tmp_path):
    db, big = MemoryStore(), 2**53 + 1
    vertices = parquet(
        ID=[big, 1],
        dc=["seoul", None],
        age=[0, None],
        name=["", None],
        nested=[{"born": datetime.date(1990, 1, 2), "tags": ["a"]}, None],
        price=[decimal.Decimal("1.10"), None],
    )
    db.load(tmp_path, {"v.parquet": vertices, "e.gz": gzip.compress(parquet(src=[big], dst=[1], raw=[b"\0"]))})
    first, [edge] = db.vertices[str(big)], db.edges.values()
    assert first.props == {"age": 0, "name": "", "nested": {"born": "1990-01-02", "tags": ["a"]}, "price": "1.10"}
    assert (first.home, db.vertices["1"].props) == ("seoul", {})
    assert (edge.src, edge.dst, edge.props) == (str(big), "1", {"raw": b"\0"})


def test_uuids_are_ids_and_nanoseconds_are_kept(tmp_path):
    db, key = MemoryStore(), uuid.UUID(int=2**127 + 5)
    seen = pa.array([1_000_000_001], pa.timestamp("ns"))
    db.load(tmp_path, {"v.parquet": parquet(id=pa.array([key.bytes], pa.uuid()), seen=seen)})
    assert db.vertices[str(key)].props == {"seen": "1970-01-01T00:00:01.000000001"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (parquet(id=[1.0]), "the id column 'id' is of type double"),
        (parquet(src=["a", None], dst=["b", "c"]), "row 2: a vertex id is empty"),
        (parquet(name=["a"]), "give --source-column and --target-column, or --id-column"),
        (parquet(id=[1])[:-20], "not readable as Parquet"),
    ],
    ids=["float ids", "null end", "no id", "cut short"],
)
def test_bad_parquet_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InvalidInput, match=message):
        MemoryStore().load(tmp_path, {"f.parquet": content})


@pytest.mark.parametrize(
    ("unit", "moment", "text"),
    [
        ("us", "9999-12-31T23:59:59.999999", "9999-12-31T23:59:59.999999"),
        ("ms", "0001-01-01", "0001-01-01T00:00:00"),
        ("ms", "12345-06-07T08:09:10.5", "+12345-06-07T08:09:10.500000"),
        ("ms", "-0044-03-15T12", "-0044-03-15T12:00:00"),
        ("ns", "1969-12-31T23:59:59.999999999", "1969-12-31T23:59:59.999999999"),
    ],
)
@pytest.mark.parametrize("int96", [False, True])
def test_times_of_any_year_and_unit_become_iso_text_also_inside_lists(tmp_path, unit, moment, text, int96):
    kind, count = pa.timestamp(unit), int(np.datetime64(moment, unit).astype(int))
    inside = pa.array([[{"at": count, "n": 5}, None]], pa.list_(pa.struct({"at": kind, "n": pa.int64()})))
    table = pa.table({"id": ["a"], "at": pa.array([count], kind), "inside": inside})
    pq.write_table(table, tmp_path / "v.parquet", use_deprecated_int96_timestamps=int96, store_schema=False)
    db = MemoryStore()
    import_paths(db, [tmp_path])
    assert db.vertices["a"].props == {"at": text, "inside": [{"at": text, "n": 5}, None]}


def test_dates_clock_times_and_zones_are_kept(tmp_path):
    db = MemoryStore()
    day = pa.array([int(np.datetime64("10000-01-01").astype(int))], pa.date32())
    clock, zoned = (
        pa.array([1], pa.time64("ns")),
        pa.array([[("k", 0)]], pa.map_(pa.string(), pa.timestamp("ms", "+09:00"))),
    )
    db.load(tmp_path, {"v.parquet": parquet(id=["a"], day=day, clock=clock, zoned=zoned)})
    assert db.vertices["a"].props == {
        "day": "+10000-01-01",
        "clock": "00:00:00.000000001",
        "zoned": [["k", "1970-01-01T09:00:00+09:00"]],
    }
