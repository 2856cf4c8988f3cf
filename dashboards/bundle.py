"""The Prometheus and Grafana files that ship with the package, written out for one store."""

import json
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from ..model.errors import InvalidInput

SHIPPED = Path(__file__).parent
TARGETS = Path("prometheus", "targets.json")
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}  # An endpoint that binds to every address is scraped at this one.


def write_bundle(
    folder: Path, metrics_url: str | Mapping[str, str], *, force: bool = False, store: str = ""
) -> list[Path]:
    """Returns the files, relative to `folder`. Only the targets are replaced without `force`, if they differ.

    Where each DC has an endpoint, they are all one instance, named `store`, so that the rules and panels sum over them.
    """
    shipped = sorted(path for path in SHIPPED.rglob("*") if path.suffix in (".json", ".yml", ".yaml"))
    files = {path.relative_to(SHIPPED): path.read_bytes() for path in shipped}
    if folder.exists() and not folder.is_dir():
        raise InvalidInput(f"{folder} is a file; give a folder")
    for name, content in files.items():
        if not force and (folder / name).exists() and (folder / name).read_bytes() != content:
            raise InvalidInput(f"{folder / name} has other contents; give another folder, or replace it with --force")

    if isinstance(metrics_url, str):
        targets = [{"targets": [_address(metrics_url)]}]
    else:
        targets = [
            {"targets": [_address(url)], "labels": {"instance": store, "site": dc}} for dc, url in metrics_url.items()
        ]
    files[TARGETS] = json.dumps(targets, indent=2).encode() + b"\n"
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return list(files)


def _address(url: str) -> str:
    parts = urlsplit(url)
    return f"{_LOOPBACK[parts.hostname]}:{parts.port}" if parts.hostname in _LOOPBACK else parts.netloc
