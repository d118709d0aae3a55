"""Run each contender in a process of its own, compare their answers, then time them."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

ROUNDS = 3  # the contenders take turns, so that a drift in the machine hits them alike
TURN = 0.4  # seconds that a contender repeats its work in one turn
LONG = 8.0  # seconds past which the run that gave the answer is the only one


def close(tolerance):
    """Return a check that two answers differ by at most this share of their size."""

    def agree(ours, theirs):
        return np.abs(ours - theirs).max() <= tolerance * np.abs(theirs).max()

    return agree


@dataclass
class Case:
    """One piece of work.

    A contender is a function that prepares, untimed, and returns the function to time.
    That returns its answer as numbers, or None if it does other work, as a floor does.
    Ratios are to the first contender, and `agree(first, other)` checks each answer.
    """

    name: str
    contenders: dict[str, Callable]
    agree: Callable = field(default=close(1e-7))
    show_answers: bool = False


def _peak_bytes():
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _timed(work):
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def _digest(answer):
    """Return an answer as one vector, thinned if it is too long to send."""
    if answer is None:
        return None
    parts = answer if isinstance(answer, tuple) else (answer,)
    thinned = [np.asarray(p, float).flat[:: np.size(p) // 99_991 + 1] for p in parts]
    return np.concatenate(thinned)


def _serve(find_cases, case_name, contender, pipe):
    warnings.simplefilter("ignore")
    case = next(case for case in find_cases() if case.name == case_name)
    pipe.recv()
    work = case.contenders[contender]()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _peak_bytes()
    seconds, answer = _timed(work)
    peak = _peak_bytes()
    pipe.send((seconds, _digest(answer), peak, peak - before))
    del answer
    while pipe.recv():
        times = []
        while sum(times) < TURN:
            times.append(_timed(work)[0])
        pipe.send(times)


def _ask(pipe):
    time.sleep(0.15)  # for the last contender's BLAS threads to fall asleep
    pipe.send(True)
    return pipe.recv()


def run(case, find_cases):
    """Print the case's figures, and return whether its answers agree."""
    context = multiprocessing.get_context("spawn")
    pipes, processes = {}, []
    for name in case.contenders:
        pipes[name], far_end = context.Pipe()
        arguments = (find_cases, case.name, name, far_end)
        processes.append(context.Process(target=_serve, args=arguments))
        processes[-1].start()
        far_end.close()
    try:
        return _measure(case, pipes)
    except (EOFError, OSError):  # its traceback is above, and the other cases go on
        print("  A contender failed.", file=sys.stderr)
        return False
    finally:
        for pipe, process in zip(pipes.values(), processes):
            with suppress(OSError):
                pipe.send(False)
            process.join(10)
            process.kill()


def _measure(case, pipes):
    print(f"\n{case.name}", flush=True)
    first = {name: _ask(pipe) for name, pipe in pipes.items()}
    answers = {name: x[1] for name, x in first.items() if x[1] is not None}
    reference = next(iter(answers.values()))
    for name, answer in list(answers.items())[1:]:
        if not case.agree(reference, answer):
            print(f"  {name} disagrees: {answer} against {reference}", file=sys.stderr)
            return False
    times = {name: [x[0]] if x[0] > LONG else [] for name, x in first.items()}
    for _ in range(ROUNDS):
        for name, pipe in pipes.items():
            if first[name][0] <= LONG:
                times[name] += _ask(pipe)
    medians = {name: statistics.median(each) for name, each in times.items()}
    ours = next(iter(medians.values()))
    for name, (_, answer, peak, growth) in first.items():
        shown = f"  {np.round(answer, 4)}" if case.show_answers else ""
        print(
            f"  {name:<26}{1e3 * medians[name]:12.3f} ms {medians[name] / ours:8.2f} x"
            f"  peak {peak / 1e6:7.0f} MB (+{growth / 1e6:.0f}){shown}",
            flush=True,
        )
    return True
