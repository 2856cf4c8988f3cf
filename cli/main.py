"""The entry point: gathers the commands, and turns errors into messages and exit statuses."""

import gc
import io
import signal
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from ..model.errors import Error, InvalidInput
from . import commands
from .output import note, reserve_stdout

app = typer.Typer(
    help="A graph store that spans data centers, and keeps moving copies so that reads are fast and cheap.",
    epilog="Example: geolayer demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in iter_modules(commands.__path__):
    app.add_typer(import_module(f"{commands.__name__}.{module.name}").app)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An id may hold what the terminal cannot show.
    if "--json" in sys.argv and "--help" not in sys.argv:
        reserve_stdout()
    gc.set_threshold(50_000, 20, 100)  # Files and messages make many small objects and few cycles.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that it cleans up as Ctrl-C does.
    try:
        app(prog_name="geolayer")
    except Error as error:
        note(f"error: {error}")
        sys.exit(2 if isinstance(error, InvalidInput) else 1)
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(2 if error.filename else 1)
