import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "paper.py"


def run(*args):
    return subprocess.run([sys.executable, SCRIPT, *args], capture_output=True, text=True, timeout=300)


def test_layered_placement_and_stepwise_routing_each_help_and_help_most_together(shared):
    done = run(shared / "data", "--only", "ablation", "--graphs", "facebook")
    assert done.returncode == 0, done.stderr
    (row,) = (line.strip("| ").split(" | ") for line in done.stdout.splitlines() if "facebook" in line)
    routing, placement, both = (float(speedup.rstrip("x")) for speedup in row[2:])
    assert min(routing, placement) > 1 and max(routing, placement) < both


def test_a_folder_without_the_data_is_told_what_to_download(tmp_path):
    done = run(tmp_path)
    assert done.returncode == 1 and "download https://snap.stanford.edu/data/wiki-Vote.txt.gz" in done.stderr
