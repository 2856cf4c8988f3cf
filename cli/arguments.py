"""Arguments that several commands take."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InvalidInput

Store = Annotated[Path, typer.Argument(metavar="STORE", help="The folder with the store's settings and data.")]
Serving = Annotated[
    str, typer.Argument(metavar="STORE", help="A running store's folder, or geolayer://HOST:PORT[,HOST:PORT...].")
]
Tls = Annotated[
    Path | None, typer.Option("--tls", metavar="DIR", help="With a URL: the folder of ca.pem, cert.pem and key.pem.")
]
Scenario = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario folder.")]
Topology = Annotated[str | None, typer.Option(metavar="T", help="A TOML file, alibaba-5, or global-8 (the default).")]
Policy = Annotated[
    str | None, typer.Option(metavar="P", help="adaptive (the default), geolayer, another by name, or module.function.")
]
Address = Annotated[str | None, typer.Option(metavar="RAY", help="A Ray head, as HOST:PORT or `auto`.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds every random choice.")]

_SCENARIO_FILES = ("topology.toml", "vertices.csv", "edges.csv", "history.jsonl", "test.jsonl")


def scenario_files(scenario: Path) -> list[Path]:
    return [scenario / name for name in _SCENARIO_FILES]


def check_output(path: Path, *in_use: Path) -> None:
    """Call this before the work, so that a slip costs neither the wait nor a file that is `in_use`."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InvalidInput(f"cannot write {path}; name a file in a folder that exists and can be written to")
    if path.resolve() in {other.resolve() for other in in_use}:
        raise InvalidInput(f"{path} is already an input or an output of this command; choose another name")
