"""A fit's own running time, its level in the queue, and how long it has yet to run."""

import heapq
import math
import time
from collections.abc import Iterable

# A fit's level rises after this much running time, and again whenever that has doubled.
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

    def eta_seconds(self, own_seconds_left: float | None) -> float | None:
        """Stretched by as much as other jobs have slowed this turn."""
        own = self.running_seconds - self._before
        if own_seconds_left is None or own <= 0:
            return None
        slowdown = max(1.0, (time.monotonic() - self._began) / own)
        return round(max(0.1, own_seconds_left * slowdown), 1)
