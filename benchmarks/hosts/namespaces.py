"""Machines that are namespaces on this one: each has its own network, processes and mounts."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import psutil


class Network:
    """A network namespace that lasts as long as its holder, which ends when this process does."""

    def __init__(self, stack: ExitStack) -> None:
        script = "ip link set lo up; echo; exec cat"
        self.holder = stack.enter_context(_ready(["unshare", "--net", "sh", "-c", script]))

    def ip(self, arguments: str) -> None:
        subprocess.run(["nsenter", "-t", str(self.holder.pid), "-n", "ip", *arguments.split()], check=True)


class Machine:
    def __init__(self, stack: ExitStack, name: str, environment: dict[str, str]) -> None:
        self.name, self._environment = name, environment
        self._init: subprocess.Popen[bytes] | None = None
        stack.callback(self.power_off)

    def power_on(self, network: Network, mounts: str) -> None:
        unshare = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", f"{mounts}; echo; cat"]
        self._init = _ready(["nsenter", "-t", str(network.holder.pid), "-n", *unshare])

    def power_off(self) -> None:
        """Ends every process of the machine at once, as they all die with its first."""
        if self._init:
            processes = psutil.Process(self._init.pid).children()
            with self._init:
                self._init.kill()
            until(lambda: not any(map(_is_running, processes)), f"{self.name} to power off")
            self._init = None

    def start(self, *arguments: object, program: str = sys.executable, **streams: Any) -> subprocess.Popen[str]:
        assert self._init
        spaces = f"/proc/{self._init.pid}/ns"
        enter = ["nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"]
        return subprocess.Popen([*enter, program, *map(str, arguments)], env=self._environment, text=True, **streams)

    def run(self, *arguments: object, program: str = sys.executable, status: int = 0) -> str:
        """What it printed. Files stand in for pipes, which Ray's daemons would hold open."""
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            code = self.start(*arguments, program=program, stdout=out, stderr=err).wait(timeout=240)
            out.seek(0)
            err.seek(0)
            if code != status:
                raise SystemExit(f"on {self.name}, {arguments} exited {code}:\n{out.read()}{err.read()}")
            return err.read() if status else out.read()


def until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 180
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.2)


def _ready(command: list[str]) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    if not process.stdout or not process.stdout.readline():
        raise SystemExit("cannot make a namespace; run this as root, with iproute2 installed")
    return process


def _is_running(process: psutil.Process) -> bool:
    """A machine's first process ends only after all its others have, and so have let go of their ports."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
