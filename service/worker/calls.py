"""A call to a worker and its reply, as bytes. The same on a local process and on Dask."""

import pickle
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple


class FitFailed(Exception):
    """The fit cannot work, however often it is tried. The message is for the user."""


class CallFailed(Exception):
    """A fault of ours. The message is the worker's traceback."""


class WorkerLost(Exception):
    """The worker died, hung or ran out of memory, so another try may do better."""


class Reply(NamedTuple):
    value: Any
    seconds: float


def request(function: Callable[..., Any], *args: Any) -> bytes:
    return pickle.dumps((function, args))


def answer(data: bytes) -> bytes:
    reply: Exception
    started = time.perf_counter()
    try:
        function, args = pickle.loads(data)
        return pickle.dumps(Reply(function(*args), time.perf_counter() - started))
    except FitFailed as error:
        reply = error
    except MemoryError:
        reply = WorkerLost("ran out of memory")
    except Exception:
        reply = CallFailed(traceback.format_exc())
    return pickle.dumps(reply)


def read_reply(data: bytes) -> Reply:
    reply: Reply | Exception = pickle.loads(data)
    if isinstance(reply, Exception):
        raise reply
    return reply
