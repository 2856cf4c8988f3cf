import gzip
import re
import sys
import zipfile
from pathlib import Path

import pytest
from geolayer.model.formats.scenario import read_scenario

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "benchmarks"))
from inputs.stack_exchange import read_site  # noqa: E402
from inputs.walks import Walks, write_walks  # noqa: E402
from rerun import commands_in, rerun  # noqa: E402

PAGE = "Before\n\n<!-- benchmarks/b.py DATA: A: title -->\n\n| old |\n|---|\n| 0 |\n\n| not measured |\n"


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("print('## A: title\\n\\n| new |\\nnoise\\n|---|\\n|', sys.argv[1], '|\\n## Other\\n| x |')", None),
        ("print('## Other\\n| x |')", "it printed no table called 'A: title'"),
        ("print('## A: title\\n| half |'); sys.exit(3)", "it exited with 3"),
    ],
)
def test_a_marked_table_is_rewritten_only_by_a_command_that_succeeds(tmp_path, script, complaint):
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks/b.py").write_text(f"import sys; {script}")
    (page := tmp_path / "README.md").write_text(PAGE)
    ((command, pages),) = commands_in(tmp_path).items()
    assert rerun(command, pages, tmp_path, Path("/data")) == complaint
    assert page.read_text() == (PAGE if complaint else PAGE.replace("old", "new").replace("0", "/data"))


def test_every_marked_command_is_a_script_and_nothing_needs_a_folder_beside_the_clone():
    scripts = {command.split()[0] for command in commands_in(ROOT)}
    assert len(scripts) > 5 and [script for script in scripts if not (ROOT / script).is_file()] == []
    files = [*ROOT.glob("benchmarks/inputs/*.py"), *ROOT.glob("docs/**/*.md"), ROOT / "README.md"]
    assert [file for file in files if re.search(r"\.\./shared(?!-)", file.read_text())] == []


def test_walks_follow_the_graphs_edges_from_their_first_vertexs_home(tmp_path):
    (edges := tmp_path / "edges.txt").write_bytes(b"# a ring\r\n1\t1\r\n1\t2\r\n1\t2\r\n2\t3\r\n3\t4\r\n4\t1")
    write_walks(edges, "alibaba-4", tmp_path, Walks(history=50, test=5, writes=0))
    scenario = read_scenario(tmp_path)
    graph, history = scenario.graph, scenario.history()
    assert (graph.item_count, len(history), len(scenario.trace(tmp_path / "test.jsonl"))) == (8, 50, 5)
    for origin, start, end in zip(history.origin, history.offsets, history.offsets[1:], strict=False):
        items = history.items[start:end]
        walked = items[items >= 4] - 4
        assert graph.home[items[0]] == origin and {*graph.src[walked], *graph.dst[walked]} == {*items[items < 4]}


def test_a_dump_is_read_with_each_author_at_the_place_that_the_profile_names(tmp_path):
    locations = {
        "London": (52, 0),
        "London, Canada": (43, -81),
        "Portland, ME": (44, -70),
        "Portland, ME, USA": (44, -70),
        "Smallville, United States": (46, -123),
        "canada": (43, -81),
        "Earth": None,
        "NA": None,
    }
    cities = [
        ("London", 51.51, -0.13, "GB", "ENG", 8_000_000),
        ("London", 42.98, -81.23, "CA", "08", 400_000),
        ("Portland", 45.52, -122.68, "US", "OR", 600_000),
        ("Portland", 43.66, -70.26, "US", "ME", 60_000),
    ]
    when = "1970-01-02T00:00:0{}.250"
    tables = {
        "Users": ["# a note", "Id,Location", *(f'{n},"{text}"' for n, text in enumerate([*locations, "Idle"]))],
        "Posts": [
            "Id,PostTypeId,ParentId,OwnerUserId,CreationDate",
            f"2,2,1,NA,{when.format(1)}",
            f"1,1,,0,{when.format(0)}",
            f"3,5,,0,{when.format(0)}",
        ],
        "Comments": ["Id,PostId,UserId,CreationDate", *(f"{n},2,{n},{when.format(2)}" for n in range(len(locations)))],
        "Votes": ["PostId,CreationDate", f"1,{when.format(0)}"],
    }
    for folder in "stackexchange", "geonames":
        (tmp_path / folder).mkdir()
    for name, lines in tables.items():
        (tmp_path / f"stackexchange/{name}.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    countries = "#ISO\tISO3\tISO-Numeric\tfips\tCountry\nCA\tCAN\t124\tCA\tCanada\nUS\tUSA\t840\tUS\tUnited States\n"
    (tmp_path / "geonames/countryInfo.txt").write_text(countries)
    row = "1\t{0}\t{0}\t\t{1}\t{2}\tP\tPPL\t{3}\t\t{4}\t\t\t\t{5}\t\t0\tUTC\t2020-01-01\n"
    with zipfile.ZipFile(tmp_path / "geonames/cities15000.zip", "w") as archive:
        archive.writestr("cities15000.txt", "".join(row.format(*city) for city in cities))
    site = read_site(tmp_path)
    assert list(site.places.values()) == list(locations.values())
    assert site.entries[:3] == [("p1", 86400, "u0", None), ("p2", 86401, "u", "p1"), ("c0", 86402, "u0", "p2")]
    assert site.votes == [("p1", 86400)]
