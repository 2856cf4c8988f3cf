"""Rerun the benchmarks, and rewrite the tables in the manual:  python benchmarks/rerun.py DATA [--only WORD ...]

A measured table follows a comment, `<!-- COMMAND: TITLE -->`, and becomes the table that the command prints under that
title. In a command, DATA is the folder of public files, and OTHER holds the first release, taken from git.
"""

import argparse
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tables import read_tables

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "925573e"
MARKED = re.compile(r"^(<!-- (?P<command>benchmarks/.+?): (?P<title>.+) -->\n+)(?:\|.*\n)*", re.MULTILINE)


def commands_in(root: Path) -> dict[str, list[Path]]:
    """Each with the pages that show its tables."""
    pages: dict[str, list[Path]] = {}
    for page in (root / "README.md", *sorted(root.glob("docs/**/*.md"))):
        for command in dict.fromkeys(mark["command"] for mark in MARKED.finditer(page.read_text("utf-8"))):
            pages.setdefault(command, []).append(page)
    return pages


def rerun(command: str, pages: list[Path], root: Path, data: Path) -> str | None:
    """What went wrong, if anything did. The pages are then left as they were."""
    with tempfile.TemporaryDirectory() as other:
        if "OTHER" in command and not _unpack_first_release(root, other):
            return f"this clone lacks commit {FIRST_RELEASE}; run `git fetch --unshallow`"
        folders = {"DATA": str(data), "OTHER": other}
        words = [re.sub(r"^(DATA|OTHER)\b", lambda name: folders[name[0]], word) for word in shlex.split(command)]
        with subprocess.Popen([sys.executable, *words], cwd=root, stdout=subprocess.PIPE, text=True) as process:
            printed = ""
            for line in process.stdout or ():
                print(line, end="", flush=True)
                printed += line
    if process.returncode:
        return f"it exited with {process.returncode}"
    tables, texts = read_tables(printed), {page: page.read_text("utf-8") for page in pages}
    wanted = {mark["title"] for text in texts.values() for mark in MARKED.finditer(text) if mark["command"] == command}
    if missing := sorted(wanted - tables.keys()):
        return f"it printed no table called {missing[0]!r}"
    for page, text in texts.items():
        new = MARKED.sub(lambda mark: mark[1] + tables[mark["title"]] if mark["command"] == command else mark[0], text)
        page.write_text(new, "utf-8")


def _unpack_first_release(root: Path, folder: str) -> bool:
    archive = subprocess.run(["git", "archive", "--prefix=geolayer/", FIRST_RELEASE], cwd=root, capture_output=True)
    return not (archive.returncode or subprocess.run(["tar", "x", "-C", folder], input=archive.stdout).returncode)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the public files; docs/benchmarks/README.md says what to download")
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="the commands that hold any of these")
    parser.add_argument("--list", action="store_true", help="print the commands, and run none")
    args = parser.parse_args()
    chosen = {command: pages for command, pages in commands_in(ROOT).items() if any(w in command for w in args.only)}
    if not chosen:
        parser.error("no command holds any of those words; --list shows them all")
    failures = []
    for command, pages in chosen.items():
        print(f"python {command}", flush=True)
        if not args.list and (why := rerun(command, pages, ROOT, args.data.resolve())):
            failures.append(f"not rewritten, as {why}: {command}")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
