import bz2
import gzip
import lzma

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.tables import read_columns
from geolayer.model.formats.text import MAX_LINE_CHARS

CLEAN = "kind,id,dc\nvertex,Zoë,london\nedge,c#,seoul\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip under any name": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "padding": CLEAN.replace(",", " , "),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# a, b, c\n" + CLEAN + "#done\n",
    "title": "Plan of March,,\n" + CLEAN,
    "other case and order": 'DC,"Id",note,KIND\nlondon,Zoë,,vertex\nseoul,"c#",x,edge',
    "joined parts": "kind,id,dc\nvertex,Zoë,london\n\ufeffkind,id,dc\nedge,c#,seoul\n",
}


def rows(tmp_path, content):
    path = tmp_path / "plan.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_columns(path, ("kind", "id", "dc")))


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    assert [cells for _, cells in rows(tmp_path, SAVED[form])] == [["vertex", "Zoë", "london"], ["edge", "c#", "seoul"]]


def test_quotes_keep_spaces_separators_and_line_breaks(tmp_path):
    content = 'kind,id,dc\n" a ","b,""c""\n\n# d", e \nf,g,h\n'
    assert rows(tmp_path, content) == [(2, [" a ", 'b,"c"\n\n# d', "e"]), (5, ["f", "g", "h"])]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: .* is not UTF-8; .*--encoding"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (b"PK\x03\x04 and so on", "save the sheet as CSV"),
        (CLEAN + "edge,e1\n", "line 4: 'edge,e1' has 2 cells, not 3"),
        (CLEAN + 'edge,"e1,seoul\nedge,e2,seoul\n', "line 4: a quote is out of place"),
        (CLEAN + "id,kind,dc\n", "line 4: the header comes again in another order"),
        ("vertex,a,london\n" + CLEAN, "line 1: .* could be a row"),
        ("kind,id\n", "no header has the columns kind,id,dc"),
        ("kind,id,dc,ID\n", "two columns are named 'id'"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InvalidInput, match=message):
        rows(tmp_path, content)


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InvalidInput, match="line 4: the line is longer than the limit"):
        rows(tmp_path, CLEAN + "x" * (MAX_LINE_CHARS + 1))
