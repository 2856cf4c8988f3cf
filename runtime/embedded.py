"""A store's own Ray: on loopback only, behind a token, and contacting nothing outside the machine.

A keeper process holds it, in a session of its own. That session is how the store knows its own processes: `ray stop`
would end every Ray on the machine.
"""

import logging
import os
import re
import secrets
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import psutil

from ..model.errors import Error, InvalidInput, Unavailable
from .diagnosis import await_death, check_limits, check_space, diagnose, last_words
from .settings import Keeper, Running

OBJECT_STORE_BYTES = 2**30
MAX_TEMP_PATH = 30  # Ray puts sockets 70 characters deep in its folder, and a socket's path ends at about 104.

LOG = "logs/ray.log"

TIMEOUT_VARIABLE = "GEOLAYER_RAY_TIMEOUT_S"
READY_TIMEOUT_S = 90
SLOW_S = 20

PRIVATE_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On Linux too, this makes Ray bind to loopback.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}

_SERVING_FIRST = {
    "RAY_worker_niceness": "0",  # At Ray's usual 15, any busy program on the machine starves the store.
    "RAY_memory_monitor_refresh_ms": "0",  # Off. It kills actors when memory is nearly full, whoever filled it.
    "RAY_worker_oom_score_adjustment": "0",  # At Ray's usual 1000, Linux too kills them before the largest program.
}

_tethers: dict[int, subprocess.Popen[str]] = {}


def ray_environment(store: Path) -> dict[str, str]:
    return PRIVATE_RAY | {"RAY_AUTH_TOKEN": (store / "token").read_text()}


def python_path() -> str:
    """For a child that must import what this process does, from another folder or with another HOME."""
    return os.pathsep.join(map(os.path.abspath, sys.path))


def timeout_s(default_s: float) -> float:
    """How long to wait for Ray, which the user may know better."""
    text = os.environ.get(TIMEOUT_VARIABLE) or default_s
    with suppress(ValueError):
        if 0 < float(text) <= 86_400:
            return float(text)
    raise InvalidInput(f"{TIMEOUT_VARIABLE} is {text!r}; give a number of seconds above zero, up to 86400")


def start(store: Path, *, tethered: bool) -> Running:
    """Start Ray, or say why not and leave nothing behind. If `tethered`, it ends when this process does, however."""
    limit_s, log = timeout_s(READY_TIMEOUT_S), store.absolute() / LOG
    check_limits()
    temp_dir, keeper = make_temp_dir(), None
    try:
        process = _spawn_keeper(store, temp_dir, log, tethered)
        _tethers[process.pid] = process
        keeper = Keeper(process.pid, _started_at(psutil.Process(process.pid)), temp_dir)
        address = _await_address(process, limit_s)
        if address is None:
            cure = f"if the machine is only busy, set {TIMEOUT_VARIABLE} to more seconds"
            raise Error(f"Ray did not start within {limit_s:g} s{diagnose(log, temp_dir, '', cure)}")
        if not address:
            raise Error(f"Ray did not start{diagnose(log, temp_dir, *last_words(process, log))}")
    except BaseException:
        if keeper:
            stop(keeper)
        shutil.rmtree(temp_dir, ignore_errors=True)
        raise
    return Running(address, keeper, socket_folder=None if os.environ.get("GEOLAYER_TRANSPORT") == "ray" else temp_dir)


def was_started_here(keeper: Keeper) -> bool:
    return keeper.pid in _tethers


def make_temp_dir() -> str:
    try:
        parent = tempfile.gettempdir()
        if len(os.fsencode(parent)) >= MAX_TEMP_PATH - 12:
            parent = "/tmp"
        check_space(parent)
        return tempfile.mkdtemp(prefix="gl-", dir=parent)
    except OSError as error:
        raise Error(
            f"Ray has no temporary folder ({error.strerror}); set TMPDIR to a writable one whose path is under"
            f" {MAX_TEMP_PATH - 12} characters"
        ) from error


def _spawn_keeper(store: Path, temp_dir: str, log: Path, tethered: bool) -> subprocess.Popen[str]:
    (store / "token").unlink(missing_ok=True)
    with open(os.open(store / "token", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(secrets.token_hex(32))
    # A Ray head asks the cloud metadata addresses which cloud it is on, unless this file is in its home.
    Path(temp_dir, "ray_bootstrap_config.yaml").write_text("{}")
    environment = os.environ | ray_environment(store) | _SERVING_FIRST
    environment |= {"HOME": temp_dir, "PYTHONPATH": python_path(), "OMP_NUM_THREADS": "1"}
    # On a read-only install numba caches in the home, and the one above does not outlast this run.
    if os.access(home := os.path.expanduser("~"), os.W_OK):
        environment.setdefault("XDG_CACHE_HOME", os.path.join(os.path.abspath(home), ".cache"))
    log.parent.mkdir(exist_ok=True)
    with suppress(FileNotFoundError):  # A service manager starts it again before anyone has read why it ended.
        log.replace(log.with_suffix(".log.1"))
    with log.open("a") as file:
        return subprocess.Popen(
            [sys.executable, "-m", __name__, temp_dir, log, *(["tethered"] if tethered else [])],
            cwd=temp_dir,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=file,
            text=True,
            start_new_session=True,
        )


def _await_address(process: subprocess.Popen[str], limit_s: float) -> str | None:
    """Empty if the keeper failed, and None if it took too long."""
    assert process.stdout
    began, report = time.monotonic(), select.poll()
    report.register(process.stdout, select.POLLIN)
    with suppress(ImportError):  # The keeper reports that.
        import_module("ray")  # The caller needs it next, and the keeper will take longer than this.
    for until_s in sorted({min(SLOW_S, limit_s), limit_s}):
        if report.poll(1000 * max(0, began + until_s - time.monotonic())):
            return process.stdout.readline().strip()
        if until_s < limit_s:
            logging.getLogger(__name__).warning("Ray is slow to start; waiting up to %g s in all", limit_s)
    return None


def is_alive(keeper: Keeper) -> bool:
    try:
        process = psutil.Process(keeper.pid)
        return abs(_started_at(process) - keeper.started_at) < 1 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def check_alive(store: Path, keeper: Keeper) -> None:
    if not is_alive(keeper):
        told = re.findall(r"^Ray stopped.*", (store / LOG).read_text(errors="replace"), re.MULTILINE)
        raise Unavailable(told[-1] if told else f"Ray stopped; run `geolayer up` again (Ray's log is {store / LOG})")


def stop(keeper: Keeper) -> None:
    """End the keeper's session. No write is at risk: whatever was acknowledged is on disk."""
    for _ in range(100):
        processes = _session(keeper)
        if not processes:
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.05)
    if child := _tethers.pop(keeper.pid, None):
        child.communicate()
    shutil.rmtree(keeper.temp_dir, ignore_errors=True)


def _started_at(process: psutil.Process) -> float:
    """Since boot, so that setting the clock changes nothing."""
    return process.create_time() - psutil.boot_time()


def _session(keeper: Keeper) -> list[psutil.Process]:
    """After a reboot the session's number may be another's, so a process must also have been started in its folder."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) == keeper.pid and process.pid != os.getpid():
                in_folder = os.path.realpath(process.cwd()) == os.path.realpath(keeper.temp_dir)
                if process.status() != psutil.STATUS_ZOMBIE and (in_folder or is_alive(keeper)):
                    found.append(process)
    return found


def _keep(temp_dir: str, log: Path, tethered: bool) -> None:
    """The keeper's whole life."""
    keeper, ready = Keeper(os.getpid(), _started_at(psutil.Process()), temp_dir), threading.Event()
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def end() -> NoReturn:
        try:
            stop(keeper)
        finally:
            os._exit(0)

    def follow_starter() -> None:
        sys.stdin.read()
        if tethered or not ready.is_set():  # Nobody else knows of a Ray that has not reported its address.
            end()

    def follow_ray() -> None:
        cause = await_death()
        try:
            if ready.is_set():
                cause = f"Ray stopped{diagnose(log, temp_dir, cause, 'run `geolayer up` again')}"
            print(f"\n{cause}", file=sys.stderr, flush=True)
        finally:
            if ready.is_set():
                end()  # What is left cannot serve, and would keep `up` from starting another Ray.
            os._exit(1)  # The starter reads Ray's logs, and then ends the session.

    for follow in (follow_starter, follow_ray):
        threading.Thread(target=follow, daemon=True).start()
    try:
        import ray

        ray.init(
            address="local",
            include_dashboard=False,
            log_to_driver=False,
            num_gpus=0,  # Given a number, Ray does not go looking for accelerators.
            object_store_memory=min(OBJECT_STORE_BYTES, psutil.virtual_memory().total // 8),
            _temp_dir=f"{temp_dir}/r",  # Ray opens its own folder to all users, and this one must stay shut.
        )
        address = ray.get_runtime_context().gcs_address
        signal.signal(signal.SIGTERM, lambda *_: end())
        ready.set()
    except Exception:
        address = ""  # The starter reads Ray's logs, and then ends the session.
        with suppress(OSError):
            traceback.print_exc()
    try:
        with report:
            print(address, file=report)
        threading.Event().wait()
    finally:
        end()


if __name__ == "__main__":
    _keep(sys.argv[1], Path(sys.argv[2]), tethered="tethered" in sys.argv[3:])
