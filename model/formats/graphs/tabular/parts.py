"""Tables that are split over several files, as Spark, Hive and pandas write them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

_PART_NAME = re.compile(
    r"(run-\d+-)?(part|data|chunk)[-_.]?([a-z]-|block-)?\d.*|\d{6,}(_\d.*|\..*)?|[0-9a-f]{8}-?[0-9a-f-]{24}.*",
    re.IGNORECASE | re.DOTALL,
)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    path: Path
    root: Path  # The folder above the `name=value` folders.
    folders: dict[str, str]  # The columns that those give. A missing value is empty.

    @property
    def table_key(self) -> tuple[Path, str]:
        """What the parts of one table share: their root, and a name that differs only in its numbers."""
        return self.root, "" if has_part_name(self.path) else re.sub(r"\d+", "#", self.path.name)

    def added_columns(self, header: list[str]) -> dict[str, str]:
        """Some writers keep a folder's column in the files too."""
        return {name: value for name, value in self.folders.items() if name not in header}


def find_part(path: Path, given: Path) -> Part:
    """`name=value` folders count anywhere below the path that was given, and in an unbroken run above the file."""
    top, folder = Path(os.path.abspath(given)), Path(os.path.abspath(path)).parent
    root, folders = folder, {}
    while is_partition(folder.name) or top in folder.parents:
        if is_partition(folder.name):
            name, _, value = folder.name.partition("=")
            folders = {unquote(name): "" if value == _NO_VALUE else unquote(value)} | folders
            root = folder.parent if root == folder else root
        folder = folder.parent
    return Part(path, root, folders)


def has_part_name(path: Path) -> bool:
    return _PART_NAME.fullmatch(path.name) is not None


def is_partition(folder_name: str) -> bool:
    return "=" in folder_name[1:]


def table_name(parts: list[Part]) -> str:
    first = parts[0].path
    if len(parts) > 1 and has_part_name(first):
        return f"the parts in {parts[0].root}"
    return str(first) if len(parts) == 1 else f"{first} and {len(parts) - 1:,} more"


def folder_notes(parts: list[Part], headers: list[list[str]]) -> list[str]:
    pairs = list(zip(parts, headers, strict=True))
    added = dict.fromkeys(name for part, header in pairs for name in part.added_columns(header))
    hidden = dict.fromkeys(name for part, header in pairs for name in part.folders if name in header)
    notes = [f"the folders' names give the columns {', '.join(added)}; --type NAME:ignore leaves one out"] * bool(added)
    return notes + [f"{name!r} is taken from the files' own column, not from the folders' names" for name in hidden]
