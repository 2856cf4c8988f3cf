import json

import geolayer

PEOPLE = "Name;dc;age\nfiles-01;london;0\nfiles-1;beijing;31\n"
FRIENDS = "from,to,label\nfiles-01,files-1,knows\nfiles-1,files-1,knows\n"


def test_a_dry_run_needs_no_store_and_says_how_the_columns_were_understood(cli, tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    done = cli("import", "none", tmp_path, "--id-column", "name", "--dry-run", "--topology", "alibaba-5")
    assert "vertex table, separated by semicolons; 2 rows" in done.stdout
    assert "Name (id), dc (home), age (integer property)" in done.stdout


def test_a_dry_run_shows_no_text_that_a_terminal_would_act_on(cli, tmp_path):
    (tmp_path / "people.csv").write_text("id,dc,\x1b[1mage\n\x1b[2Jann,london,7\n")
    shown = cli("import", "none", tmp_path, "--dry-run", "--topology", "alibaba-5").stdout
    assert "\x1b" not in shown and r"'\x1b[2Jann'" in shown


def test_files_go_into_a_running_store_and_come_out_again(cli, store, tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    (tmp_path / "friends.csv").write_text(FRIENDS + "files-1,nobody,knows\n")
    command = "import", store, tmp_path, "--id-column", "name", "--undirected", "--json"
    assert "friends.csv line 4: no vertex file has the id 'nobody'" in cli(*command, status=2).stderr
    with geolayer.connect(store) as db:
        assert db.vertex("files-01", consistency="strong") is None

    summary = json.loads(cli(*command, "--missing-vertices", "skip").stdout)
    assert (summary["vertices"], summary["edges"]) == (2, 3)
    cli("export", store, tmp_path / "out")
    assert 'files-01,,london,"{""age"":0}"' in (tmp_path / "out" / "vertices.csv").read_text("utf-8")
    edges = [row.split(",")[1:4] for row in (tmp_path / "out" / "edges.csv").read_text("utf-8").splitlines()]
    assert ["files-1", "files-01", "knows"] in edges


def test_options_overrule_the_guesses(cli, tmp_path):
    (tmp_path / "e.txt").write_text("zig!zag!kind!zip!n\n1!2.0!x\\!y!123!-\n")
    options = "--header --separator ! --escape all --label-column kind --type zip:string --null - --ids as-written"
    done = cli("import", "none", tmp_path, *options.split(), "--dry-run", "--topology", "alibaba-5", "--json")
    [edge] = json.loads(done.stdout)["first_edges"]
    assert [edge[key] for key in ("src", "dst", "label", "props")] == ["1", "2.0", "x!y", {"zip": "123"}]
