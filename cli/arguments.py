"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Store = Annotated[Path, typer.Argument(metavar="STORE", help="The folder with the store's settings and data.")]
Topology = Annotated[str | None, typer.Option(metavar="T", help="A TOML file, alibaba-5, or global-8 (the default).")]
Policy = Annotated[
    str | None, typer.Option(metavar="P", help="adaptive (the default), geolayer, another by name, or module.function.")
]
Address = Annotated[str | None, typer.Option(metavar="RAY", help="A Ray head, as HOST:PORT or `auto`.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds every random choice.")]
