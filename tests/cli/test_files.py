PEOPLE = "Name;dc;age\nfiles-01;london;0\nfiles-1;beijing;31\n"


def test_a_dry_run_needs_no_store_and_says_how_the_columns_were_understood(cli, tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    done = cli("import", "none", tmp_path, "--id-column", "name", "--dry-run", "--topology", "alibaba-5")
    assert "vertex table, separated by semicolons; 2 rows" in done.stdout
    assert "Name (id), dc (home), age (integer property)" in done.stdout
