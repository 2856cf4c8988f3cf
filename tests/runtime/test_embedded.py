"""Starting Ray and joining it, when that goes wrong."""

import json
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import geolayer
import psutil
import pytest
from geolayer.model.formats.topology_file import format_document, read_document
from geolayer.runtime import embedded, head_check
from geolayer.runtime.settings import read_running

# Like the real one, it starts a process and keeps logs in its folder. Then it does what the test says.
MOCK_RAY = """
import os, signal, subprocess, time
from pathlib import Path

def init(_temp_dir, **options):
    logs = Path(_temp_dir, "session_latest/logs")
    logs.mkdir(parents=True)
    child = subprocess.Popen(["sleep", "300"])
    draft = Path(__file__).with_name("draft")
    draft.write_text(f"{os.getpid()} {child.pid} {os.getcwd()}")
    draft.rename(draft.with_name("started"))
    %s
"""


class MockRay:
    def __init__(self, folder, then):
        (folder / "ray.py").write_text(MOCK_RAY % then)
        self.environment = {"PYTHONPATH": str(folder)}
        self.started = folder / "started"

    def left_behind(self):
        *pids, folder = self.started.read_text().split(maxsplit=2)
        return [pid for pid in map(int, pids) if is_running(pid)] + [folder] * os.path.exists(folder)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def one_dc(folder):
    document = read_document("alibaba-5")
    (folder / "one.toml").write_text(format_document(document | {"dc": document["dc"][:1], "link": []}))
    return folder / "one.toml"


def only_error(done):
    (line,) = (line for line in done.stderr.splitlines() if "slow to start" not in line)
    assert line.startswith("error: ")
    return line


@pytest.mark.parametrize(
    ("then", "cause", "cure"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "it was killed", "free some memory"),
        ("os._exit(7)", "ended with status 7", "try again"),
        ("raise ValueError('an odd setting')", "ValueError: an odd setting", "RAY_ variables"),
        ("raise OSError(28, os.strerror(28))", "No space left on device", "set TMPDIR"),
        ("raise MemoryError", "MemoryError", "free some memory"),
        ("(logs / 'raylet.err').write_text(os.strerror(24)); raise Exception('late')", "open files", "ulimit -n"),
        ("(logs / 'raylet.out').write_text('Timed out waiting for file x'); os._exit(1)", "Timed out", "too busy"),
        (
            "os.symlink('/bin/sh', 'raylet'); raylet = subprocess.Popen(['./raylet', '-c', 'exit 3']); time.sleep(300)",
            "its raylet ended with status 3",
            "try again",
        ),
    ],
    ids=["killed", "exits", "raises", "no space", "no memory", "raylet has no files", "slow agents", "raylet exits"],
)
def test_a_ray_that_dies_gives_the_cause_and_the_cure_and_leaves_nothing(cli, tmp_path, then, cause, cure):
    ray = MockRay(tmp_path, then)
    message = only_error(cli("up", tmp_path / "store", status=1, env=ray.environment))
    assert cause in message and cure in message and "logs/ray.log" in message
    assert ray.left_behind() == []
    assert read_running(tmp_path / "store") is None


def test_why_ray_did_not_start_can_still_be_read_after_the_next_try(cli, tmp_path):
    ray = MockRay(tmp_path, "raise ValueError(os.environ['WHY'])")
    for why in ("first", "second"):
        cli("up", tmp_path / "store", status=1, env=ray.environment | {"WHY": why})
    earlier, latest = ((tmp_path / "store/logs" / name).read_text() for name in ("ray.log.1", "ray.log"))
    assert "ValueError: first" in earlier and "ValueError: second" in latest and "ValueError: first" not in latest


def test_a_ray_that_hangs_is_given_up_and_its_logs_are_kept(tmp_path, monkeypatch, caplog):
    ray = MockRay(tmp_path, "time.sleep(300)")
    await_address = embedded._await_address

    def once_it_hangs(process, limit_s):
        assert eventually(ray.started.exists)
        Path(psutil.Process(process.pid).cwd(), "r/session_latest/logs/raylet.out").write_text("so far so good")
        return await_address(process, limit_s)

    monkeypatch.setattr(embedded, "_await_address", once_it_hangs)
    monkeypatch.setattr(embedded, "import_module", lambda name: None)  # The mock must stay out of this process.
    monkeypatch.setattr(embedded, "python_path", lambda: os.pathsep.join([str(tmp_path), *sys.path]))
    monkeypatch.setattr(embedded, "SLOW_S", 0.1)
    monkeypatch.setenv("GEOLAYER_RAY_TIMEOUT_S", "0.2")
    with pytest.raises(geolayer.Error, match=r"did not start within 0\.2 s; .* set GEOLAYER_RAY_TIMEOUT_S"):
        embedded.start(tmp_path, tethered=False)
    assert "slow to start" in caplog.text
    assert "so far so good" in (tmp_path / "logs/ray.log").read_text()
    assert ray.left_behind() == []


@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_ending_up_while_ray_starts_leaves_nothing(tmp_path, sent, status):
    ray = MockRay(tmp_path, "time.sleep(300)")
    with subprocess.Popen(
        [sys.executable, "-m", "geolayer", "up", tmp_path / "store"],
        env=os.environ | ray.environment,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as up:
        assert eventually(ray.started.exists)
        up.send_signal(signal.Signals[sent])
        assert "Traceback" not in up.communicate(timeout=60)[1]
    assert up.returncode == status
    assert eventually(lambda: not ray.left_behind())


# `geolayer`, except that one of its Ray's processes is killed just as it begins to wait for the actors.
UP_AND_KILL = """
import psutil
from geolayer.cli.main import main
from geolayer.runtime.connection import Connection

def kill_first(connection, reference, await_start=Connection.await_start):
    keeper = psutil.Process(connection.running.keeper.pid)
    print(keeper.pid, *(each.pid for each in keeper.children(recursive=True)), flush=True)
    next(each for each in keeper.children() if each.name() == %r).kill()
    return await_start(connection, reference)

Connection.await_start = kill_first
main()
"""


@pytest.mark.ray
@pytest.mark.parametrize("victim", ["raylet", "gcs_server"])
def test_a_ray_that_dies_while_the_actors_start_is_reported_and_leaves_nothing(cli, tmp_path, victim):
    store = tmp_path / "store"
    command = [sys.executable, "-c", UP_AND_KILL % victim, "up", store, "--topology", one_dc(tmp_path)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=280)
        assert done.returncode == 1
        assert f"Ray stopped: its {victim} was killed" in only_error(done)
        started = [int(pid) for pid in done.stdout.splitlines()[0].split()]
        assert len(started) > 2 and not any(map(is_running, started))
        assert read_running(store) is None
    finally:
        cli("down", store)


def limited(which, value):
    return lambda asked: (value, value) if asked == which else (resource.RLIM_INFINITY,) * 2


@pytest.mark.parametrize(
    ("module", "name", "mock", "message"),
    [
        (resource, "getrlimit", limited(resource.RLIMIT_NOFILE, 40), "the limit is 40; .*ulimit -n"),
        (resource, "getrlimit", limited(resource.RLIMIT_AS, 2**30), "the limit is 1024 MiB; .*ulimit -v"),
        (psutil, "virtual_memory", lambda: SimpleNamespace(available=2**20), "1 MiB is free; free some memory"),
        (shutil, "disk_usage", lambda _: SimpleNamespace(free=0), "which has 0 MiB; .*TMPDIR"),
        (tempfile, "tempdir", "/dev/null/tmp", r"no temporary folder \(Not a directory\); set TMPDIR"),
    ],
    ids=["files", "address space", "memory", "space", "folder"],
)
def test_a_machine_that_cannot_hold_ray_is_refused_at_once(tmp_path, monkeypatch, module, name, mock, message):
    monkeypatch.setattr(module, name, mock)
    with pytest.raises(geolayer.Error, match=message):
        embedded.start(tmp_path, tethered=True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("text", ["soon", "0", "nan", "inf"])
def test_a_timeout_that_is_no_time_is_refused(monkeypatch, text):
    monkeypatch.setenv("GEOLAYER_RAY_TIMEOUT_S", text)
    with pytest.raises(geolayer.InvalidInput, match="give a number of seconds"):
        embedded.timeout_s(1)


@pytest.mark.ray
def test_a_head_that_accepts_and_never_answers_is_given_up(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        environment = {"GEOLAYER_RAY_TIMEOUT_S": "1", "RAY_AUTH_MODE": "disabled"}
        message = only_error(cli("up", tmp_path, "--address", address, status=1, env=environment))
    assert "no Ray head answered within 1 s" in message and "--port" in message
    assert [each for each in psutil.process_iter(["cmdline"]) if address in (each.info["cmdline"] or [])] == []
    assert read_running(tmp_path) is None


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("os.environ['RAY_AUTH_TOKEN'] = 'wrong'", "refused this process's token; put what `ray get-auth-token`"),
        ("os.environ['RAY_AUTH_MODE'] = 'disabled'", "refused this process's token"),
        ("os.environ.pop('RAY_AUTH_TOKEN', None)", "there is no token here; put what `ray get-auth-token`"),
        ("import ray; ray.__version__ = '2.0.0'", "this is Ray 2.0.0 on Python"),
        ("import ray; ray._private.services.find_node_ids = set", "not one of its nodes; run `ray start --address="),
    ],
    ids=["wrong token", "tokens off", "no token", "other version", "no node here"],
)
def test_a_head_that_cannot_be_joined_gives_the_cause_and_the_cure(cli, store, tmp_path, change, expected):
    (tmp_path / "sitecustomize.py").write_text(f"import os; {change}")
    environment = embedded.ray_environment(store) | {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path)}
    done = cli("up", tmp_path / "other", "--address", read_running(store).address, status=1, env=environment)
    assert expected in only_error(done)
    assert read_running(tmp_path / "other") is None


def test_a_ray_whose_private_functions_have_moved_is_not_refused_for_that(tmp_path, monkeypatch):
    (tmp_path / "ray.py").write_text("open(__file__ + '.imported', 'w').close()")
    monkeypatch.setattr(head_check, "import_module", lambda name: None)  # The mock must stay out of this process.
    monkeypatch.setattr(head_check, "python_path", lambda: os.pathsep.join([str(tmp_path), *sys.path]))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        head_check.check_head(f"127.0.0.1:{silent.getsockname()[1]}", 5)
    assert (tmp_path / "ray.py.imported").exists()


@pytest.mark.ray
def test_the_actors_outlive_a_machine_whose_memory_ray_thinks_full(cli, tmp_path):
    def pids(*command, env=None):
        return [actor["pid"] for actor in json.loads(cli(*command, "--json", env=env).stdout)["actors"]]

    store, topology = tmp_path / "store", one_dc(tmp_path)
    try:
        before = pids("up", store, "--topology", topology, env={"RAY_memory_usage_threshold": "0.001"})
        with geolayer.connect(store) as db:
            db.put_vertex("a", props={"n": 1})
            assert db.vertex("a").props == {"n": 1}
        assert pids("status", store) == before != []
        if sys.platform == "linux":
            own = max(0, int(Path("/proc/self/oom_score_adj").read_text()))
            assert max(int(Path(f"/proc/{pid}/oom_score_adj").read_text()) for pid in before) <= own
    finally:
        cli("down", store)
