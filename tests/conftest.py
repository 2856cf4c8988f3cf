import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference tools beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the folder ../shared, with public data and the referee")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs `geolayer` as a user would, and checks its exit status."""

    def run(*args, status=0, env=None):
        command = [sys.executable, "-m", "geolayer", *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=os.environ | (env or {}))
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def store(cli, tmp_path_factory):
    """A running store on `alibaba-5` with no WAN delay. Tests share it, so each uses ids of its own."""
    folder = tmp_path_factory.mktemp("running") / "store"
    cli("up", folder, "--topology", "alibaba-5", "--wan", "off", "--epoch", 2)
    yield folder
    cli("down", folder)
