"""What each heuristic is worth: python tests/benchmarks/ablation.py {starts,moves}

Each rule of the multistart, or each move of kernel="search", is switched off in turn.
"""

import argparse
import re
import time
import warnings
from unittest import mock

import numpy as np
import optima
import real_data
import structure
from joblib import Parallel, delayed

from skgeorge._search import problem, scales, tune
from skgeorge._search.optimize import trust_region
from skgeorge._search.starts import kernel, multistart, periods
from skgeorge._search.structure import greedy


def without(module, name, rule):
    return module, name, [each for each in getattr(module, name) if each is not rule]


def start_switches():
    """Return a module, an attribute and its value for each switch."""
    rules = multistart.TRIGGERS
    return {rule.__name__: without(multistart, "TRIGGERS", rule) for rule in rules} | {
        "misses_a_column": (multistart, "_ALONG_A_COLUMN", np.inf),
        "known optimum": (problem, "SAME_PEAK", -np.inf),
        "rescaled start": (tune, "_SIZES", (0, np.inf)),
        "leaving plateaus": (scales, "_UNINFORMED", -np.inf),
        "giving up a run": (trust_region, "_OPTIMISM", 1e300),
        "low noise": (kernel, "NOISES", kernel.NOISES[:1]),
        "second shape": (kernel, "SHAPES", kernel.SHAPES[:1]),
        "period: other places": (kernel, "OTHER_PLACES", 0),
        "period: sharp detail": (kernel, "DETAILS", ()),
        "period: rounds": (multistart, "PERIOD_ROUNDS", 0),
        "period: prewhitening": (periods, "PREWHITEN", False),
        "period: multiples": (periods, "MULTIPLES", (1,)),
    }


def optimum(switch, name, kind, units):
    off = start_switches().get(switch, (multistart, "TRIGGERS", multistart.TRIGGERS))
    case, began = optima.load(name, kind), time.process_time()
    with mock.patch.object(*off):
        return optima.fit_in(units, *case)[0], time.process_time() - began


def starts(half, wanted, parallel):
    """Each problem is fitted in one set of units, which take turns."""
    cases = [(*x, optima.UNITS[i % 3]) for i, x in enumerate(optima.problems(half))]
    full = np.array(parallel(delayed(optimum)(None, *case) for case in cases))
    for switch in filter(wanted, start_switches()):
        chosen = [
            i
            for i, (_, kind, _) in enumerate(cases)
            if "period" not in switch or optima.CYCLES.keys() & kind.split(" + ")
        ]
        found = np.array(parallel(delayed(optimum)(switch, *cases[i]) for i in chosen))
        gains, (seconds, other) = full[chosen, 0] - found[:, 0], (full[chosen], found)
        print(
            f"{switch:<24} gains over {optima.NEAR:g} in {sum(gains > optima.NEAR)} of "
            f"{len(gains)} fits and loses in {sum(gains < -optima.NEAR)}; the time is "
            f"{seconds[:, 1].sum() / other[:, 1].sum():.2f} times that without it",
            flush=True,
        )


def prediction(move, name):
    """Return the held-out RMSE, and the moves that proposed a round's winner."""
    warnings.simplefilter("ignore")
    moves, keys, winners = [x for x in greedy.MOVES if x.__name__ != move], {}, set()

    def recording(propose):
        def proposer(parent):
            for each in propose(parent):
                keys[each.key] = propose.__name__
                yield each

        return proposer

    def round(self, *arguments, plain=greedy.Rounds.round):
        if has_gained := plain(self, *arguments):
            winners.add(keys.get(self.best.move))
        return has_gained

    with (
        mock.patch.object(greedy, "MOVES", list(map(recording, moves))),
        mock.patch.object(greedy.Rounds, "round", round),
    ):
        *data, settings = structure.split(name)
        return structure.held_out("search", *data, **settings)[0], winners


def moves(half, wanted, parallel):
    """A move that never won a round of a data set cannot have changed its result."""
    names = [*real_data.HOURLY[half], *real_data.SERIES[half], *real_data.TABLES[half]]
    names += [x for x in real_data.MAPS[half] if "jacksboro" not in x]  # which is slow
    full = dict(zip(names, parallel(delayed(prediction)(None, x) for x in names)))
    for move in filter(wanted, (each.__name__ for each in greedy.MOVES)):
        used = [name for name in names if move in full[name][1]]
        found = parallel(delayed(prediction)(move, name) for name in used)
        ratios = {x: rmse / full[x][0] for x, (rmse, _) in zip(used, found)}
        mean = np.exp(np.log(list(ratios.values())).sum() / max(len(used), 1))
        notable = (f"{x} {r:.2f}" for x, r in ratios.items() if abs(np.log(r)) > 0.1)
        print(
            f"{move:<20} won on {len(used)} of {len(names)}; there the RMSE without it "
            f"is {mean:.3f} times as high: {', '.join(notable)}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["starts", "moves"])
    parser.add_argument("--half", choices=real_data.HALVES, default="design")
    parser.add_argument("--only", default="", help="a pattern for the switches")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    with Parallel(options.jobs) as parallel:
        part = {"starts": starts, "moves": moves}[options.part]
        part(options.half, re.compile(options.only).search, parallel)
