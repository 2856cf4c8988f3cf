"""The memory of every process of an embedded Ray: the actors, the planner, and Ray's own."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from ..settings import Keeper

NAMES = {"PlannerProcess": "planner", "Exporter": "metrics endpoint", "DCExporter": "metrics endpoint"}


def memory_by_process(keeper: Keeper, actors: Mapping[int, str]) -> dict[str, int]:
    """Without the pages that are shared with files. Processes of one name, such as Ray's idle workers, are summed."""
    memory: dict[str, int] = {}
    with suppress(psutil.Error):
        for process in (first := psutil.Process(keeper.pid), *first.children(recursive=True)):
            with suppress(psutil.Error):
                name = "keeper" if process is first else actors.get(process.pid) or _name(process.cmdline())
                used = process.memory_info()
                memory[name] = memory.get(name, 0) + used.rss - getattr(used, "shared", 0)
    return memory


def _name(command: list[str]) -> str:
    """A worker's title is `ray::CLASS`, with `.METHOD` while it runs one."""
    if command and command[0].startswith("ray::"):
        title = command[0].removeprefix("ray::").partition(".")[0].strip()
        return NAMES.get(title, f"Ray's {title}")
    scripts = [word for word in command[:3] if word.endswith(".py")]
    return f"Ray's {Path(next(iter(scripts or command), 'exited')).stem}"
