"""A fit's own running time, its level in the queue, and how long it has yet to run."""

import heapq
import math
import time
from collections.abc import Iterable

# A fit drops a level after this much running time, and again whenever that has doubled.
FIRST_TURN_SECONDS = 2.0


def seconds_alone(task_seconds: Iterable[float], workers: int) -> float:
    """How long these tasks would have taken, in this order, with the workers to themselves."""
    busy_until = [0.0] * max(1, workers)
    for seconds in task_seconds:
        heapq.heapreplace(busy_until, busy_until[0] + seconds)
    return max(busy_until)


def level(running_seconds: float) -> int:
    return math.floor(running_seconds / FIRST_TURN_SECONDS).bit_length()


class Clock:
    """Of one turn."""

    def __init__(self, running_seconds: float) -> None:
        self.running_seconds = running_seconds
        self._before = running_seconds
        self._began = time.monotonic()

    def eta_seconds(self, fraction: float, max_seconds: float | None) -> float | None:
        """Its own time still needed, stretched by as much as other jobs have slowed this turn."""
        own = self.running_seconds - self._before
        if fraction <= 0 or own <= 0:
            return None
        left = self.running_seconds * (1 - fraction) / fraction
        if max_seconds is not None:
            left = min(left, max_seconds - self.running_seconds)
        slowdown = max(1.0, (time.monotonic() - self._began) / own)
        return round(max(0.1, left * slowdown), 1)
