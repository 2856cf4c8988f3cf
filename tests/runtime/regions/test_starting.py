import json
import signal
import subprocess
import sys
from itertools import takewhile
from urllib.request import urlopen

import pytest
from geolayer import InvalidInput
from geolayer.model.formats.topology_file import format_document, parse_topology
from geolayer.runtime.operate.options import UpOptions
from geolayer.runtime.regions.certificates import make_certificates
from geolayer.runtime.regions.starting import up_dc
from regions import document, free_addresses

CLIENT = """
import sys, geolayer
with geolayer.connect(sys.argv[1], tls=sys.argv[2]) as db:
    db.put_vertex("a", home="us-east"), db.put_vertex("b", home="us-west"), db.add_edge("a", "b")
    print(db.analyze("bfs", source="a", layout="in-place").values, "ray" in sys.modules)
"""


def scrape(url):
    with urlopen(url) as response:
        return response.read().decode()


def write(folder, topology):
    (folder / "t.toml").write_text(format_document(topology))
    make_certificates(folder / "certs", parse_topology(topology))
    return str(folder / "t.toml")


@pytest.mark.ray
def test_dcs_on_rays_of_their_own_found_a_store_that_a_client_uses_without_ray(cli, tmp_path):
    addresses, certs = free_addresses(2), tmp_path / "certs"
    topology, url = write(tmp_path, document(addresses)), f"geolayer://{addresses[0]}"

    def up(dc, topology=topology):
        return "up", tmp_path / dc, "--topology", topology, "--dc", dc, "--tls", certs / dc, "--json"

    command = [sys.executable, "-m", "geolayer", *up("us-west"), "--block"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as blocked:
        try:
            alone = json.loads("".join(takewhile(lambda line: line != "}\n", blocked.stdout)) + "}")
            assert set(alone["roster"].values()) == {"joining"} and "waits for us-east" in alone["warnings"][0]
            (other := tmp_path / "other.toml").write_text(format_document(document(addresses, layer_ms=5)))
            assert "layer_ms is 100.0 there and 5.0 here" in cli(*up("us-east", other), status=1).stderr
            assert set(json.loads(cli(*up("us-east")).stdout)["roster"].values()) == {"member"}

            printed = subprocess.check_output([sys.executable, "-c", CLIENT, url, certs / "writer"], text=True)
            assert printed == "{'a': 0, 'b': 1} False\n"
            assert "may not operate" in cli("status", url, "--tls", certs / "writer", status=1).stderr
            status = json.loads(cli("status", url, "--tls", certs / "operator", "--json").stdout)
            assert (status["vertices"], status["edges"]) == (2, 1)
            pages = (scrape(status["metrics_urls"]["us-west"]) for _ in range(10))  # One leaves out a DC that is slow.
            assert any('expiry_timestamp_seconds{certificate="own",dc="us-west"}' in page for page in pages)
            assert json.loads(cli("down", url, "--dc", "us-east", "--tls", certs / "operator", "--json").stdout)[
                "stopped"
            ]
        finally:
            blocked.send_signal(signal.SIGTERM)
            if (tmp_path / "us-east/running.json").exists():
                cli("down", tmp_path / "us-east")
    assert blocked.returncode == 0 and not (tmp_path / "us-west/running.json").exists()


def test_a_dc_that_could_not_work_is_refused_before_its_folder_is_made(tmp_path):
    topology, certs = write(tmp_path, document()), tmp_path / "certs"
    for options, why in [
        (UpOptions(topology, dc="london"), "--topology, --dc and --tls together"),
        (UpOptions(topology, dc="londn", tls=certs / "london"), "did you mean 'london'"),
        (UpOptions("alibaba-5", dc="london", tls=certs / "london"), "needs address"),
        (UpOptions(topology, dc="london", tls=certs / "us-east"), "is for the DC 'us-east', not for the DC 'london'"),
        (UpOptions(topology, dc="london", tls=certs / "operator"), "is for the role operator"),
        (UpOptions(topology, dc="london", tls=certs / "london", listen="7687"), "--listen"),
    ]:
        with pytest.raises(InvalidInput, match=why):
            up_dc(tmp_path / "store", options)
    assert not (tmp_path / "store").exists()
