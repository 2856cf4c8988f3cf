"""A store's own Ray: on loopback only, behind a token, and contacting nothing outside the machine.

A keeper process holds it, in a session of its own. That session is how the store knows its own processes: `ray stop`
would end every Ray on the machine.
"""

import os
import secrets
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

import psutil

from ..model.errors import Error
from .settings import Keeper, Running

OBJECT_STORE_BYTES = 2**30
MAX_TEMP_PATH = 30  # Ray puts sockets 70 characters deep in its folder, and a socket's path ends at about 104.

PRIVATE_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On Linux too, this makes Ray bind to loopback.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}

_tethers: dict[int, subprocess.Popen[str]] = {}


def ray_environment(store: Path) -> dict[str, str]:
    return PRIVATE_RAY | {"RAY_AUTH_TOKEN": (store / "token").read_text()}


def start(store: Path, *, tethered: bool) -> Running:
    """Start Ray. If `tethered`, it ends when this process does, however that happens."""
    (store / "token").unlink(missing_ok=True)
    with open(os.open(store / "token", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(secrets.token_hex(32))
    temp_dir = tempfile.mkdtemp(prefix="gl-", dir=None if len(tempfile.gettempdir()) < MAX_TEMP_PATH - 12 else "/tmp")
    # A Ray head asks the cloud metadata addresses which cloud it is on, unless this file is in its home.
    Path(temp_dir, "ray_bootstrap_config.yaml").write_text("{}")
    python_path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = {
        **os.environ,
        **ray_environment(store),
        "HOME": temp_dir,
        "PYTHONPATH": python_path,  # With another HOME, Python would look elsewhere.
        "OMP_NUM_THREADS": "1",
        "RAY_worker_niceness": "0",  # At Ray's usual 15, any busy program on the machine starves the store.
    }

    (store / "logs").mkdir(exist_ok=True)
    with (store / "logs" / "ray.log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, temp_dir, *(["tethered"] if tethered else [])],
            cwd=temp_dir,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )
    _tethers[process.pid] = process
    keeper = Keeper(process.pid, _started_at(psutil.Process(process.pid)), temp_dir)
    try:
        assert process.stdout
        import_module("ray")  # The caller needs it next, and the keeper will take longer than this.
        address = process.stdout.readline().strip()
        if not address:
            raise Error(f"Ray did not start:\n{(store / 'logs' / 'ray.log').read_text()[-1500:]}")
    except BaseException:
        stop(keeper)
        raise
    return Running(address, keeper, socket_folder=None if os.environ.get("GEOLAYER_TRANSPORT") == "ray" else temp_dir)


def is_alive(keeper: Keeper) -> bool:
    try:
        process = psutil.Process(keeper.pid)
        return abs(_started_at(process) - keeper.started_at) < 1 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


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


def _keep(temp_dir: str, tethered: bool) -> None:
    """The keeper's whole life."""
    keeper, stopping = Keeper(os.getpid(), _started_at(psutil.Process()), temp_dir), threading.Event()
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    if tethered:
        threading.Thread(target=lambda: (sys.stdin.read(), stopping.set()), daemon=True).start()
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
        signal.signal(signal.SIGTERM, lambda *_: stopping.set())
        with report:
            print(ray.get_runtime_context().gcs_address, file=report)
        stopping.wait()
    except Exception:
        traceback.print_exc()
    finally:
        stop(keeper)
        os._exit(0)


if __name__ == "__main__":
    _keep(sys.argv[1], "tethered" in sys.argv[2:])
