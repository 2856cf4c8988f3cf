"""The demo as a new user gets it: installed, away from the checkout."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from geolayer.model.formats.topology_file import format_document, read_document

ROOT = Path(__file__).resolve().parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]

# A namespace whose default route leads to a dead end, which counts the packets that are sent down it.
DEAD_END = """
set -e
sysctl -qw net.ipv6.conf.default.disable_ipv6=1 || true
ip link set lo up
ip link add out type veth peer name sink
ip addr add 10.78.0.2/24 dev out && ip link set out up && ip link set sink up
ip route add default via 10.78.0.1
"$@"
ip -j -s link show out >&2
"""


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, as a git repository of its own."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    copy = tmp_path_factory.mktemp("source") / "geolayer"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "tests"))
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *arguments], check=True)
    return copy


def install(source, target):
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, source], check=True)
    assert {path.name.split("-")[0] for path in target.iterdir()} == {"geolayer", "bin"}
    environment = os.environ | {"PYTHONPATH": str(target)}
    where = subprocess.check_output(
        [sys.executable, "-c", "import geolayer; print(geolayer.__file__)"],
        env=environment,
        cwd=target.parent,
        text=True,
    )
    assert where.startswith(str(target))
    return environment


@pytest.fixture(scope="module")
def read_only(repository, tmp_path_factory):
    """The wheel, installed where its user cannot write, for a user who cannot write to their home either."""
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, to make root obey file modes")
    folder = tmp_path_factory.mktemp("read-only")
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, repository], check=True)
    environment = install(next(folder.glob("*.whl")), folder / "site") | {"HOME": str(folder / "home")}
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        environment.pop(name, None)
    (folder / "home").mkdir()
    user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    for place in ("home", "site/geolayer/policies/__pycache__"):
        assert (
            b"denied"
            in subprocess.run([*user, "env", "LC_ALL=C", "touch", folder / place / "a"], capture_output=True).stderr
        )
    yield SimpleNamespace(geolayer=[*user, folder / "site/bin/geolayer"], environment=environment)
    subprocess.run(["chmod", "-R", "u+w", folder], check=True)


@pytest.mark.slow
def test_a_read_only_install_plans_for_a_user_with_no_writable_home(read_only, tmp_path):
    (tmp_path / "topology.toml").write_text(format_document(read_document("alibaba-5")))
    (tmp_path / "vertices.csv").write_text("id,dc,size_bytes\na,london,100\nb,london,100\n")
    (tmp_path / "edges.csv").write_text("id,src,dst,size_bytes\ne,a,b,100\n")
    read = {"dc": "beijing", "op": "read", "vertices": ["a", "b"], "edges": ["e"], "slo_ms": 10}
    (tmp_path / "history.jsonl").write_text("".join(json.dumps({"t": t} | read) + "\n" for t in range(100)))
    done = subprocess.run(
        [*read_only.geolayer, "plan", ".", "--out", "plan.csv"],
        env=read_only.environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    assert {"vertex,a,beijing", "vertex,b,beijing", "edge,e,beijing"} <= set(
        (tmp_path / "plan.csv").read_text().split()
    )


@pytest.mark.ray
def test_a_read_only_install_serves_the_demo_and_sends_nothing_off_the_machine(read_only, tmp_path):
    can_watch = shutil.which("ip") and subprocess.run(["unshare", "--net", "true"]).returncode == 0
    watch = ["unshare", "--net", "bash", "-c", DEAD_END, "bash"] if can_watch else []
    demo = [
        *read_only.geolayer,
        "demo",
        "--topology",
        "alibaba-5",
        "--seconds",
        "20",
        "--rate",
        "60",
        "--policy",
        "geolayer",
        "--json",
    ]
    done = subprocess.run(
        [*watch, *demo],
        env=read_only.environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["requests"], result["errors"]) == (1200, 0)
    assert min(result["replicas_created"], result["escalations"], result["first"]["mean_latency_ms"]) > 0
    assert "\x1b" not in done.stderr
    if can_watch:
        assert json.loads(done.stderr.splitlines()[-1])[0]["stats64"]["tx"]["packets"] == 0


@pytest.mark.ray
def test_the_demo_runs_from_a_git_url_and_ctrl_c_leaves_nothing_behind(repository, tmp_path):
    environment = install(f"git+{repository.as_uri()}", tmp_path / "site") | {"TMPDIR": str(tmp_path / "tmp")}
    (tmp_path / "tmp").mkdir()
    command = [tmp_path / "site/bin/geolayer", "demo", "--topology", "alibaba-5", "--seconds", "200", "--rate", "20"]
    command += ["--policy", "full"]  # It needs no compiling, which the other tests of an install cover.
    with subprocess.Popen(
        command,
        env=environment,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        assert any("within SLO" in line for line in demo.stderr)
        started = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(signal.SIGINT)
        assert "Traceback" not in demo.communicate(timeout=60)[1]
    assert demo.returncode == 130
    assert len(started) > 10
    deadline = time.monotonic() + 10
    while (
        alive := [p for p in started if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    ) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert alive == []
    assert not list((tmp_path / "tmp").glob("geolayer-*"))
