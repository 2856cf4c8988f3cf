"""Run a folder of TinkerPop's feature files:  PYTHONPATH=tests python -m tinkerpop FEATURES"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from .graphs import FILES
from .runner import CORE_STEPS, WAYS, Runner, summary
from .scenarios import read_scenarios

parser = argparse.ArgumentParser(prog="python -m tinkerpop", description=__doc__)
parser.add_argument("features", type=Path, help="a folder with .feature files, at any depth")
parser.add_argument("--graphs", type=Path, help=f"the folder of {', '.join(FILES.values())}; by default, the one above")
parser.add_argument("--way", choices=["-".join(way) for way in WAYS], help="one of the four ways to send a traversal")
parser.add_argument("--match", default="", help="only the scenarios with this in their file's name or their own")
args = parser.parse_args()

scenarios = [each for each in read_scenarios(args.features) if args.match in each.name]
graphs = args.graphs or args.features.resolve().parent
if not scenarios:
    parser.error(f"{args.features} holds no such scenarios")
if missing := [
    FILES[name] for name in {each.graph for each in scenarios} & FILES.keys() if not (graphs / FILES[name]).exists()
]:
    parser.error(f"{graphs} has no {missing[0]}; name the folder of the toy graphs with --graphs")

failed = False
with Runner(graphs) as runner:
    for way in [args.way.split("-")] if args.way else WAYS:
        outcomes = [runner.run(scenario, *way) for scenario in scenarios]
        pairs = list(zip(scenarios, outcomes, strict=True))
        print(f"\n{way[0]} in {way[1]}")
        for why, count in Counter(each.why for each in outcomes if each.kind == "excluded").most_common():
            print(f"  excluded {count:4}  {why}")
        for scenario, (kind, why) in pairs:
            if kind in ("error", "wrong"):
                print(f"  {kind}: {scenario.name}\n  {why}")
                failed = True
        print(f"  All steps:  {summary(outcomes)}")
        print(f"  Core steps: {summary([outcome for each, outcome in pairs if each.steps <= CORE_STEPS])}")
sys.exit(failed)
