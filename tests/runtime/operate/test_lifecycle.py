import json
import shutil

import geolayer
from geolayer.model.formats.topology_file import format_document, read_document
from geolayer.runtime import embedded
from geolayer.runtime.settings import read_running

DCS = ("us-east", "us-west", "london")


def three_dcs(path, **settings):
    document = read_document("alibaba-5")
    links = [link for link in document["link"] if set(link["between"]) <= set(DCS)]
    path.write_text(format_document(document | {"dc": document["dc"][:3], "link": links} | settings))
    return path


def test_data_outlives_a_restart_and_with_two_copies_the_loss_of_a_dc(cli, tmp_path):
    store, topology = tmp_path / "my store", three_dcs(tmp_path / "three.toml", min_copies=2)
    vertices = [geolayer.Vertex(f"v{i}", "V", {"i": i}, DCS[i % 3]) for i in range(60)]
    edges = [geolayer.Edge(f"e{i}", f"v{i}", f"v{(7 * i + 1) % 60}", "E", {"i": i}) for i in range(60)]

    def assert_whole():
        with geolayer.connect(store, "us-west") as db:
            found = db.read([v.id for v in vertices], [e.id for e in edges], consistency="strong")
            assert [v.props for v in found.vertices.values()] == [v.props for v in vertices]
            assert [(e.src, e.dst, e.props) for e in found.edges.values()] == [(e.src, e.dst, e.props) for e in edges]
            assert db.V().in_().count() == 60

    try:
        cli("up", store, "--topology", topology, "--wan", "off", "--policy", "home")
        keeper = read_running(store).keeper
        with geolayer.connect(store, "london") as db:
            db.put_many(vertices, edges)
        assert "running with other settings" in cli("up", store, "--wan", "emulate", status=2).stderr
        cli("down", store)
        assert not embedded.is_alive(keeper)
        assert "not running" in cli("status", store, status=1).stderr
        assert "export the store" in cli("up", store, "--topology", "global-8", status=2).stderr

        status = json.loads(cli("up", store, "--json").stdout)
        assert (status["vertices"], status["edges"], status["policy"], status["wan"]) == (60, 60, "home", "off")
        assert status["write_usd"] > 0
        assert_whole()

        shutil.rmtree(store / "data/london")
        result = json.loads(cli("failover", store, "london", "--json").stdout)
        assert (result["vertices"], result["edges"], result["edges_dropped"]) == (20, 20, 0)
        assert_whole()
        assert json.loads(cli("check", store, "--json").stdout)["problems"] == []
        assert "too few DCs" in cli("failover", store, "us-east", status=2).stderr

        cli("down", store)
        shutil.rmtree(store / "data/us-east")
        assert "is gone" in cli("up", store, status=1).stderr
        assert read_running(store) is None
    finally:
        cli("down", store)


def test_a_newer_format_and_a_folder_with_other_things_in_it_are_refused(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "not an empty folder" in cli("up", tmp_path, status=2).stderr
    (tmp_path / "settings.json").write_text('{"format_version": 99, "novelty": true}')
    assert "format version 99" in cli("up", tmp_path, status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "settings.json"]


def test_a_dc_that_still_serves_its_only_copies_is_not_failed_over_by_accident(cli, store):
    assert "--force" in cli("failover", store, "london", status=2).stderr
