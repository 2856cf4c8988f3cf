"""Reading feature files."""

import re
from dataclasses import dataclass, field


@dataclass
class Clause:
    text: str
    block: str = ""
    rows: list = field(default_factory=list)


@dataclass
class Scenario:
    name: str
    tags: set
    clauses: list = field(default_factory=list)

    @property
    def graph(self):
        found = re.match(r"the (\w+) graph", self.clauses[0].text)
        return found and found[1]

    @property
    def steps(self):
        """The names that its traversals call."""
        unquoted = re.sub(r"\"[^\"]*\"|'[^']*'", "", " ".join(clause.block for clause in self.clauses))
        return set(re.findall(r"(\w+)\s*\(", unquoted))


def read_scenarios(folder):
    return [scenario for path in sorted(folder.rglob("*.feature")) for scenario in _scenarios_in(path)]


def _scenarios_in(path):
    scenarios, tags, lines = [], set(), (line.strip() for line in path.read_text().splitlines())
    for line in lines:
        word, _, rest = line.partition(" ")
        if line.startswith("@"):
            tags |= {tag[1:] for tag in line.split()}
        elif word in ("Scenario:", "Feature:"):
            scenarios += [Scenario(f"{path.stem}/{rest}", tags)] * (word == "Scenario:")
            tags = set()
        elif word in ("Given", "When", "Then", "And"):
            scenarios[-1].clauses.append(Clause(rest.partition("# Licensed")[0]))
        elif line.startswith('"""'):
            scenarios[-1].clauses[-1].block = "\n".join(iter(lambda: re.sub('^""".*', "\0", next(lines)), "\0"))
        elif line.startswith("|"):
            scenarios[-1].clauses[-1].rows.append(line[1 : line.rindex("|")].strip())
    return scenarios
