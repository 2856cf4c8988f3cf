"""Why an embedded Ray cannot start, or did not, and what the user can do about it."""

import re
import resource
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ..model.errors import Error

# With less, one of Ray's processes dies unseen, and the others wait half a minute or more for it.
MIN_OPEN_FILES = 256
MIN_TEMP_BYTES = 32 * 2**20
MIN_MEMORY_BYTES = 400 * 2**20
MIN_ADDRESS_SPACE_BYTES = 4 * 2**30

_VITAL = ("gcs_server", "raylet")

_MORE_FILES = "raise the limit with `ulimit -n 8192`, or LimitNOFILE in a systemd unit"
_MORE_SPACE = "free some space, or set TMPDIR to a folder that has some"
_MORE_MEMORY = "free some memory, or raise the limit on it"
_KILLED = "was killed, as Linux does when memory runs out"
_CURES = {  # By what Ray's logs say.
    _KILLED: _MORE_MEMORY,
    "Too many open files": _MORE_FILES,
    "No space left on device|Disk quota exceeded": _MORE_SPACE,
    "Cannot allocate memory|bad_alloc|MemoryError": _MORE_MEMORY,
    "Resource temporarily unavailable|can't start new thread": "raise the limit on threads (`ulimit -u`, or TasksMax)",
    "Timed out waiting for file": "the machine is too busy for Ray's agents to start in time, so try again",
    "ModuleNotFoundError|ImportError": "install GeoLayer again, with its dependencies",
}


def check_limits() -> None:
    _, files = resource.getrlimit(resource.RLIMIT_NOFILE)  # Ray raises the soft limit to this one by itself.
    if files != resource.RLIM_INFINITY and files < MIN_OPEN_FILES:
        raise Error(f"Ray needs {MIN_OPEN_FILES} open files, and the limit is {files}; {_MORE_FILES}")
    space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if space != resource.RLIM_INFINITY and space < MIN_ADDRESS_SPACE_BYTES:
        raise Error(
            f"Ray needs {MIN_ADDRESS_SPACE_BYTES >> 20} MiB of address space, and the limit is {space >> 20} MiB;"
            " lift it with `ulimit -v unlimited`"
        )
    if (free := psutil.virtual_memory().available) < MIN_MEMORY_BYTES:
        raise Error(f"Ray needs {MIN_MEMORY_BYTES >> 20} MiB of memory, and {free >> 20} MiB is free; {_MORE_MEMORY}")


def check_space(folder: str) -> None:
    if (free := shutil.disk_usage(folder).free) < MIN_TEMP_BYTES:
        raise Error(f"Ray needs {MIN_TEMP_BYTES >> 20} MiB in {folder}, which has {free >> 20} MiB; {_MORE_SPACE}")


def await_death() -> str:
    """Wait until a child of this process ends that Ray cannot do without and does not restart, and say how it did."""
    vital: dict[psutil.Process, str] = {}
    while not (gone := psutil.wait_procs(vital, timeout=0)[0]):
        time.sleep(0.25)
        if len(vital) < len(_VITAL):
            for child in psutil.Process().children():
                with suppress(psutil.Error):
                    if (name := child.name()) in _VITAL:
                        vital[child] = name
    status = getattr(gone[0], "returncode", None)
    return f"its {vital[gone[0]]} " + (_KILLED if status == -signal.SIGKILL else f"ended with status {status}")


def last_words(process: subprocess.Popen[str], log: Path) -> tuple[str, str]:
    """Why the keeper failed, and the cure if the logs suggest no better one."""
    with suppress(subprocess.TimeoutExpired):
        if process.wait(0.5) == -signal.SIGKILL:
            return f"it {_KILLED}", _MORE_MEMORY
    errors = re.findall(r"^(?:[\w.]*(?:Error|Exception): |its \w+ ).*", log.read_text(errors="replace"), re.MULTILINE)
    cause = errors[-1][:300] if errors else f"it ended with status {process.returncode}"
    return cause, "try again, and check any RAY_ variables that are set"


def diagnose(log: Path, temp_dir: str, cause: str, cure: str) -> str:
    """The end of the message. The cause is often in the log of another of Ray's processes, which is about to go."""
    text = log.read_text(errors="replace")
    others = ""
    for path in sorted(Path(temp_dir).glob("r/session_latest/logs/*")):
        with suppress(OSError):
            if path.suffix in (".err", ".out") and (tail := path.read_text(errors="replace")[-20_000:]):
                others += f"\n--- {path.name}\n{tail}"
    with suppress(OSError), log.open("a") as file:
        file.write(others)
    for sign, known_cure in _CURES.items():
        if found := re.search(sign, text + others):
            cause, cure = cause if found[0] in cause else found[0], known_cure
            break
    return f"{': ' if cause else ''}{cause}; {cure} (Ray's log is {log})"
