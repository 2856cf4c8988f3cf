"""Reading by column against reading row by row."""

import datetime
import decimal
import hashlib
import uuid
from dataclasses import replace

import msgpack
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.graphs import reverses
from geolayer.model.formats.graphs.options import ImportOptions
from geolayer.model.formats.graphs.readers.discover import find_sources
from geolayer.model.formats.graphs.survey import take_survey
from geolayer.model.formats.graphs.tabular import by_column
from geolayer.model.formats.topology_file import load_topology
from hypothesis import given, settings
from hypothesis import strategies as st

TOPOLOGY = load_topology("alibaba-5")
USUAL = ["1", "2", "3", "é", "7.5", "-4"]
ODD = [
    "",
    "NA",
    "\\N",
    "2.0",
    " 1",
    "1\xa0",
    "a b",
    "#1",
    "# c",
    "%",
    '"1"',
    '""',
    '"',
    '" 1"',
    '"a,b"',
    '"a""b"',
    'a"',
]
ODD += [
    '"a\nb"',
    "src",
    "\ufeff1",
    "1\x1a",
    "a\x1cb",
    "\\,",
    "true",
    "x" * 241,
    "1,5",
    '"NA"',
    '"#1"',
    "\r",
    "k~reverse",
]
HEADERS = [
    "",
    "src,dst",
    "src,dst,w",
    "w,src,dst,label",
    "id,src,dst",
    "src,dst,w:int",
    ":START_ID(P),:END_ID(P),:TYPE",
]
OPTIONS = [{}, {"undirected": True}, {"nulls": ["NA"]}, {"edge_label": "to"}, {"escape": "all"}, {"comments": True}]
OPTIONS += [{"missing_vertices": "create"}, {"missing_vertices": "skip"}]


def read(paths, by_rows=False, **options):
    try:
        sources = find_sources(paths, options := ImportOptions(**options))
        if by_rows:
            sources.edges = [replace(source, blocks=None) for source in sources.edges]
        survey = take_survey(sources, TOPOLOGY, options, lambda done: None)
    except InvalidInput as error:
        return str(error)
    oddities = [dict(source.oddities) for source in survey.row_counts]
    return repr(list(survey.edges())), survey.vertex_ids, survey.notes, oddities, survey.oddities


def rows_in_blocks(path):
    (source,) = find_sources([path], ImportOptions()).edges
    return sum(len(block.src) for block in source.blocks(""))


@settings(max_examples=300)
@given(st.data(), st.sampled_from(HEADERS), st.sampled_from(",\t ;"), st.sampled_from(OPTIONS), st.booleans())
def test_text_gives_the_same_edges_notes_and_refusals(tmp_path_factory, data, header, separator, options, has_vertices):
    width = header.count(",") + 1 if header else 2
    rows = data.draw(st.lists(st.lists(st.sampled_from(USUAL), min_size=width, max_size=width), min_size=1, max_size=6))
    for odd in data.draw(st.lists(st.sampled_from(ODD), max_size=2)):
        data.draw(st.sampled_from(rows))[data.draw(st.integers(0, width - 1))] = odd
    folder, ending = tmp_path_factory.mktemp("text"), data.draw(st.sampled_from(["\n", "\r\n", "\n\n"]))
    (folder / "e.csv").write_bytes(ending.join(map(separator.join, [header.split(","), *rows])).encode())
    if has_vertices:
        (folder / "v.csv").write_text("id\n1\n2\n3\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(by_column, "_BLOCK_CHARS", 12)
        assert read([folder], **options) == read([folder], by_rows=True, **options)


@pytest.mark.parametrize(
    "content",
    [
        "# From SNAP\n1\t2\r\n\r\n2\t3",
        '"","src","dst","w"\n"1","a","b",NA\n"2","b","c",1.5\n',
        "Title\nsrc, dst, label, at\na, b, knows, 2020-01-01\nb, c, ,\n",
    ],
)
def test_usual_files_are_read_wholly_by_column(tmp_path, content):
    (path := tmp_path / "e.csv").write_text(content, newline="")
    assert rows_in_blocks(path) == 2
    assert read([path]) == read([path], by_rows=True)


def test_parquet_gives_the_same_edges_with_every_type(tmp_path):
    columns = {
        "src": pa.array([1, 2, 1]),
        "dst": pa.array(["a", "b", "1"]).dictionary_encode(),
        "id": pa.array([uuid.UUID(int=1).bytes, None, uuid.UUID(int=2).bytes], pa.uuid()),
        "label": ["knows", None, ""],
        "weight": [0.0, -0.0, None],
        "count": pa.array([2**64 - 1, None, 300], pa.uint64()),
        "text": pa.array(["", None, "é" * 40]).dictionary_encode(),
        "day": [datetime.date(2020, 1, 2), None, datetime.date(2020, 1, 2)],
        "price": [decimal.Decimal("1.50"), None, decimal.Decimal("2.00")],
        "tags": [["a"], [], None],
        "nothing": pa.nulls(3),
        **{f"flag{n}": [True, False, None] for n in range(16)},
    }
    (path := tmp_path / "year=2020" / "e.parquet").parent.mkdir()
    pq.write_table(pa.table(columns), path)
    assert rows_in_blocks(path) == 3
    assert read([tmp_path]) == read([tmp_path], by_rows=True)
    assert "'weight': -0.0" in read([tmp_path])[0]


def test_an_edges_id_is_as_the_first_release_made_it(tmp_path):
    rows = [("a" * length, "b") for length in (1, 31, 32, 240)]
    (tmp_path / "e.txt").write_text("".join(f"{src} {dst}\n" for src, dst in rows))
    digest = hashlib.sha256(b"".join(msgpack.packb((*row, msgpack.packb(("", {})))) for row in rows)).hexdigest()
    assert f"id='e{digest[:12]}-3'" in read([tmp_path])[0]


def test_a_reverse_may_not_take_the_id_of_another_row(tmp_path):
    (tmp_path / "e.csv").write_text("id,src,dst\nk~reverse,a,a\nk,a,b\n")
    assert read([tmp_path], undirected=True).endswith("line 3: its reverse needs the id 'k~reverse'; rename that edge")


def test_opposite_rows_pair_off_however_many_there_are(tmp_path, monkeypatch):
    (tmp_path / "e.txt").write_text("".join(f"{a} {b}\n" for a in range(6) for b in range(4)))
    whole = read([tmp_path], undirected=True)
    monkeypatch.setattr(reverses, "_ROWS_AT_ONCE", 4)
    assert read([tmp_path], undirected=True) == whole
    assert whole[0].count("~reverse") == 8
