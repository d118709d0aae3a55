"""Benchmark skgeorge beside its peers: python tests/benchmarks/run.py [PATTERN ...]

It runs the cases whose names match any of the regular expressions, or all of them.
Each line gives the median time, its ratio to the first line's, and the process's peak
memory with, in brackets, the part that the work added.
"""

import argparse
import re
import sys
from importlib import import_module
from pathlib import Path

import harness


def find_cases():
    """Return the CASES of every module in this folder."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    modules = [import_module(path.stem) for path in paths if path.stem != "run"]
    return [case for module in modules for case in getattr(module, "CASES", ())]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=[""])
    parser.add_argument("--list", action="store_true", help="only name the cases")
    parser.add_argument("--skip", default="^$", help="leave out these contenders")
    arguments = parser.parse_args()
    cases = [
        case
        for case in find_cases()
        if any(re.search(pattern, case.name) for pattern in arguments.patterns)
    ]
    if arguments.list or not cases:
        print("\n".join(case.name for case in cases or find_cases()))
        return not cases
    import_module("skgeorge").show_versions()
    for case in cases:
        for name in list(filter(re.compile(arguments.skip).search, case.contenders)):
            del case.contenders[name]
    return not all([harness.run(case, find_cases) for case in cases])


if __name__ == "__main__":
    sys.exit(main())
