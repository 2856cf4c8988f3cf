import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import pytest
from geolayer.actors import messages
from geolayer.actors.messages.base import Message, Role
from msgspec.msgpack import Decoder

MISUSES = """
from geolayer.actors.messages.ownership import FirstHomes
from geolayer.actors.net.node import Node

async def use(node: Node) -> None:
    homes: list[int | None] = await node.call("london", FirstHomes([b"va"]), 1)
    await node.call("london", FirstHomes(["text is no key"]), 1)  # Wrong.
    await node.call("london", FirstHomes(key=b"va"), 1)  # Wrong.
    text: str = await node.call("london", FirstHomes([b"va"]), 1)  # Wrong.
    FirstHomes.answered_by(lambda asked: [None for _ in asked.keys])
    FirstHomes.answered_by(lambda asked: asked.keys)  # Wrong.
"""


def test_every_message_has_a_name_of_its_own_senders_and_types_that_can_be_checked():
    for module in iter_modules(messages.__path__):
        import_module(f"{messages.__name__}.{module.name}")
    kinds = Message.__subclasses__()
    assert len({kind.__name__ for kind in kinds}) == len(kinds) > 30
    for kind in kinds:
        assert isinstance(kind.senders, Role) and kind.__doc__
        assert Decoder(kind) and Decoder(kind.reply_type())


def test_a_wrong_field_or_a_wrong_use_of_a_reply_fails_pyright(tmp_path):
    pytest.importorskip("pyright")
    (tmp_path / "geolayer").symlink_to(Path(messages.__file__).parents[2])
    (tmp_path / "use.py").write_text(MISUSES)
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable, "use.py"]
    report = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout)
    flagged = {each["range"]["start"]["line"] for each in report["generalDiagnostics"]}
    assert flagged == {number for number, line in enumerate(MISUSES.split("\n")) if line.endswith("# Wrong.")}
