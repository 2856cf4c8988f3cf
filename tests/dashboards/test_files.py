import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from geolayer.actors.config import Config
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.dashboards.bundle import SHIPPED, TARGETS, write_bundle
from geolayer.dashboards.panels import BOARDS
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.topology_file import load_topology
from geolayer.runtime.metrics.families import families
from geolayer.runtime.metrics.ledger import Ledger
from geolayer.runtime.operate.virtual_store import VirtualStore
from geolayer.runtime.regions.endpoint import port_families
from geolayer.runtime.remote import Description

HERE = Path(__file__).parent
RULES = (SHIPPED / "prometheus" / "rules.yml").read_text()
URL = "http://127.0.0.1:20001/metrics"


def names_in(text):
    """Metric names, without recorded ones, and with a histogram's series under its own name."""
    return {re.sub("_(bucket|sum|count)$", "", name) for name in re.findall(r"(?<![:\w])geolayer_\w+", text)}


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")  # The classic schema loads in more Grafanas.
def test_the_committed_dashboards_are_current():
    pytest.importorskip("grafana_foundation_sdk")
    from geolayer.dashboards.generate import FOLDER, render

    committed = {path.stem: path.read_text() for path in FOLDER.iterdir()}
    assert committed == {board.name: render(board) for board in BOARDS}, "run python -m geolayer.dashboards.generate"


def test_exported_charted_and_documented_names_agree(tmp_path):
    async def scrape():
        config = Config(load_topology("alibaba-5"))
        with VirtualStore(config, tmp_path) as store:
            return families(config, await Operator(store.client(), config).stats(), Ledger())

    exported = {family.name + "_total" * (family.type == "counter") for family in run_virtual(scrape())}
    manual = (HERE.parents[1] / "docs" / "monitoring.md").read_text()
    assert names_in("".join(path.read_text() for path in SHIPPED.rglob("*.json"))) == exported
    of_a_port = port_families(Description("london", {}, None, "", {}, {}))
    exported |= {family.name + "_total" * (family.type == "counter") for family in of_a_port}
    assert set(re.findall(r"^\| `(geolayer_\w+)`", manual, re.MULTILINE)) == names_in(manual) == exported
    assert names_in(RULES) <= exported

    alerts = set(re.findall(r"alert: (\w+)", RULES))
    assert set(re.findall(r"`(GeoLayer\w+)`", manual)) == alerts
    assert set(re.findall(r"alertname: (\w+)", (HERE / "alerts.yml").read_text())) == alerts


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Debian's prometheus package")
def test_alerts_fire_when_they_should_and_not_before():
    subprocess.run(["promtool", "test", "rules", HERE / "alerts.yml"], check=True)


def test_the_compose_file_mounts_what_was_written_and_listens_on_loopback(tmp_path):
    write_bundle(tmp_path, URL)
    services = yaml.safe_load((tmp_path / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert service["network_mode"] == "host" and "ports" not in service
        assert all((tmp_path / mount.split(":")[0]).is_dir() for mount in service["volumes"] if mount[0] == ".")
    (source,) = yaml.safe_load((tmp_path / "grafana/provisioning/datasources/geolayer.yml").read_text())["datasources"]
    assert source["url"] == "http://127.0.0.1:9090"
    assert "--web.listen-address=127.0.0.1:9090" in services["prometheus"]["command"]
    assert services["grafana"]["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"


@pytest.mark.parametrize(("host", "scraped"), [("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]"), ("[::1]", "[::1]")])
def test_writing_again_points_at_the_new_endpoint(tmp_path, host, scraped):
    write_bundle(tmp_path, URL)
    write_bundle(tmp_path, f"http://{host}:9/metrics")
    assert json.loads((tmp_path / TARGETS).read_text()) == [{"targets": [f"{scraped}:9"]}]


def test_a_users_own_file_is_replaced_only_by_force(tmp_path):
    (tmp_path / "compose.yaml").write_text("mine")
    with pytest.raises(InvalidInput, match=r"compose\.yaml.*--force"):
        write_bundle(tmp_path, URL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    write_bundle(tmp_path, URL, force=True)
    assert "services" in (tmp_path / "compose.yaml").read_text()


def test_the_files_are_written_without_grafanas_sdk():
    code = "import sys, geolayer.cli.main, geolayer.dashboards.bundle; print('grafana_foundation_sdk' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
