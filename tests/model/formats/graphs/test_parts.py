"""Tables in several files, as Spark and Hive write them."""

import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore


def load(folder, files, pattern=None):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            pq.write_table(pa.table(content), folder / name)
        else:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    db = MemoryStore()
    return db, import_paths(db, sorted(folder.glob(pattern)) if pattern else [folder])


@pytest.mark.parametrize("pattern", [None, "*"])
def test_parts_need_no_extension_and_markers_are_left_out(tmp_path, pattern):
    files = {"_SUCCESS": "", ".part-00000.crc": "crc", "part-00000": "7,8\n", "part-00001.gz": gzip.compress(b"8,9\n")}
    db, _ = load(tmp_path, files | {"part-00002": "", "part-00003.gz": gzip.compress(b"")}, pattern)
    assert db.ends == [("7", "8"), ("8", "9")]


def test_hive_text_has_its_own_separator_and_null(tmp_path):
    db, _ = load(tmp_path, {"000000_0": "a\x01b\x01one, two\nb\x01c\x01\\N\n"})
    assert [edge.props for edge in db.edges.values()] == [{"column_3": "one, two"}, {}]


@pytest.mark.parametrize("pattern", [None, "*/*/*/*"])
@pytest.mark.parametrize("content", ["src,dst\na,b\n", "a,b\n", {"src": ["a"], "dst": ["b"]}], ids=str)
def test_folders_are_columns_with_one_type(tmp_path, content, pattern):
    folders = ["label=a%2Fb/year=2020/month=11", "label=owns/year=__HIVE_DEFAULT_PARTITION__/month=01"]
    db, summary = load(tmp_path, {f"{folder}/part-0": content for folder in folders}, pattern)
    stored = [(edge.label, edge.props) for edge in db.edges.values()]
    assert stored == [("a/b", {"year": 2020, "month": "11"}), ("owns", {"month": "01"})]
    assert any("label, year, month" in note for note in summary.notes)


@pytest.mark.parametrize(
    "files",
    [
        {"part-0.csv": "id,zip,size\na,123,1\n", "part-1.csv": "size,id,zip\n0.5,b,012\n"},
        {"part-0.csv": "id,zip,size\na,123,1\n", "part-1.csv": "b,012,0.5\n"},
        {"towns1.csv": "id,zip,size\na,123,1\n", "towns2.csv": "id,zip,size\nb,012,0.5\n"},
        {"v_header.csv": ":ID,zip,size\n", "v-a.csv": "a,123,1\n", "v-b.csv": "b,012,0.5\n"},
        {"0.pq": {"id": ["a"], "zip": [123], "size": [1]}, "1.pq": {"id": ["b"], "zip": ["012"], "size": [0.5]}},
    ],
    ids=["other order", "one header", "numbered", "header file", "Parquet"],
)
def test_a_column_has_one_type_in_all_parts(tmp_path, files):
    db, _ = load(tmp_path, files)
    assert repr(db.vertices["a"].props) == repr({"zip": "123", "size": 1.0})
    assert db.vertices["b"].props == {"zip": "012", "size": 0.5}


def test_other_files_keep_their_own_types_and_the_summary_says_so(tmp_path):
    db, summary = load(tmp_path, {"east.csv": "id,zip\na,012\n", "west.csv": "id,zip\nb,123\n"})
    assert db.vertices["b"].props == {"zip": 123}
    assert any("--type zip:string gives it one type" in note for note in summary.notes)


def test_parts_that_no_type_can_hold_are_refused(tmp_path):
    with pytest.raises(InvalidInput, match=r"'x' is nested in .*0.pq and integer in .*1.pq"):
        load(tmp_path, {"0.pq": {"id": ["a"], "x": [[1]]}, "1.pq": {"id": ["b"], "x": [1]}})
