"""Pass items through stages on several threads, where some stages must keep the order.

A filter cannot start on a chunk before it has finished the last one. But meanwhile
another thread can work out the next chunk's steps, or sum up the last one's results.
Each stage does the same arithmetic on any number of threads.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._support import threads

UNDER_WAY = 4  # items at one time, and so the most threads that can help


class Stage(NamedTuple):
    work: Callable[[Any], Any]  # takes what the stage before it returned
    in_order: bool = False


def run_pipeline(
    items: Sequence[Any], stages: Sequence[Stage], threaded: bool
) -> list[Any]:
    """Return what the last stage makes of each item."""
    values = list(items)
    if threaded and len(values) >= UNDER_WAY and threads.thread_count() > 1:
        threads.map_ranges(_Pipeline(values, stages).run, UNDER_WAY, 1)
        return values
    for index in range(len(values)):
        for stage in stages:
            values[index] = stage.work(values[index])
    return values


class _Pipeline:
    def __init__(self, values: list[Any], stages: Sequence[Stage]) -> None:
        self.values, self.stages = values, stages
        self.waiting = dict.fromkeys(range(UNDER_WAY), 0)  # each item's next stage
        self.passed = [0] * len(stages)  # how many items each stage has finished
        self.changed = threading.Condition()
        self.over = False

    def run(self, *_: int) -> None:
        job = None
        try:
            while job := self._exchange(job):
                index, stage = job
                self.values[index] = self.stages[stage].work(self.values[index])
        finally:  # after an error too, so that no thread waits for this one
            with self.changed:
                self.over = True
                self.changed.notify_all()

    def _exchange(self, done: tuple[int, int] | None) -> tuple[int, int] | None:
        """Hand in one job and take the next, an item and a stage."""
        with self.changed:
            if done:
                self._hand_in(*done)
            while not self.over and self.passed[-1] < len(self.values):
                # The stages in order set the pace, so they go first.
                ready = [
                    (not self.stages[stage].in_order, index)
                    for index, stage in self.waiting.items()
                    if index == self.passed[stage] or not self.stages[stage].in_order
                ]
                if ready:
                    self.changed.notify(len(ready) - 1)
                    index = min(ready)[1]
                    return index, self.waiting.pop(index)
                self.changed.wait()
        return None

    def _hand_in(self, index: int, stage: int) -> None:
        self.passed[stage] += 1
        if stage + 1 < len(self.stages):
            self.waiting[index] = stage + 1
        elif (fresh := self.passed[-1] + UNDER_WAY - 1) < len(self.values):
            self.waiting[fresh] = 0
