import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks/hosts/three_hosts.py"


def test_no_acknowledged_write_is_lost_to_a_partition_a_dead_host_or_a_dead_head():
    if (
        not shutil.which("ip")
        or subprocess.run(["unshare", "--net", "--pid", "--fork", "--mount-proc", "true"]).returncode
    ):
        pytest.skip("needs root and iproute2, to make namespaces")
    done = subprocess.run([sys.executable, SCRIPT, "--short", "--json"], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert (report["lost_writes"], report["problems"]) == (0, [])
    assert report["acknowledged_writes"] > 30
    assert all(folders == [dc] for dc, folders in report["data on each host's disk"].items())
    assert any("round trips disagree" in warning for warning in report["warnings"])
