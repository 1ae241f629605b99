"""Tiles on a dask.distributed cluster."""

import collections
import contextlib
import itertools
import json
import logging
import os
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import distributed
from distributed.comm import CommClosedError

from fastscan._version import __version__
from fastscan.engine.scan import Scan
from fastscan.engine.threads import Sink
from fastscan.errors import InputError, RunError
from fastscan.messages import log

#: A task should last this long for each core of the cluster, so that the driver and scheduler keep up.
TASK_SECONDS_PER_CORE = 0.02
_MOST_TILES_PER_TASK = 256
_RESUME = "Finished tiles are kept where there is an output folder: run the same command again to resume."


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator[distributed.Client]:
    """A client for an address or a scheduler file."""
    address = scheduler
    if os.path.exists(scheduler) or ":" not in scheduler:
        try:
            with open(scheduler) as file:
                address = json.load(file)["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"--scheduler {scheduler} is neither an address nor a readable scheduler file ({error}). "
                "Give an address such as tcp://HOST:8786, or the file from `dask scheduler --scheduler-file`."
            ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check --scheduler, and any TLS settings."
        ) from None
    handlers = [
        handler for name in ("distributed", "distributed.client") for handler in logging.getLogger(name).handlers
    ]
    for handler in handlers:
        handler.addFilter(_has_no_traceback)
    lost = True
    try:
        yield client
        lost = False
    finally:
        lost = lost or client.status != "running"
        with contextlib.suppress(OSError):
            client.close(timeout=5)
        for handler in [] if lost else handlers:  # after a loss, Dask goes on logging while it winds down
            handler.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs a lost connection with tracebacks. One message of ours says all that the user can act on."""
    return not record.exc_info


def _versioned(function_name: str) -> Callable[..., Any]:
    """A task that is pickled by value, so that it can speak even where fastscan is absent or different."""
    wanted = __version__

    def task(*arguments: Any) -> Any:
        import importlib

        try:
            found = importlib.import_module("fastscan._version").__version__
        except ImportError:
            found = "not installed"
        if found != wanted:
            address = importlib.import_module("distributed").get_worker().address
            raise ImportError(
                f"fastscan is {found} on worker {address} but {wanted} here. Install the same version on both."
            )
        return getattr(importlib.import_module("fastscan.engine.worker"), function_name)(*arguments)

    return task


class Cluster:
    """Keeps a window of tasks in flight, and hands their results on in order."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client

    def cores(self) -> int:
        with self._explained():
            return sum(self._client.nthreads().values())

    def run(self, scan: Scan, tiles: Iterator[Any], sink: Sink) -> None:
        name = f"fastscan-{uuid.uuid4().hex[:12]}"
        with self._explained(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, is computed again when the workers that hold it are lost.
            shared = self._client.submit(_versioned("unpack"), pickle.dumps(scan), key=f"{name}-scan")
            self._pump(shared, name, tiles, sink)

    def _pump(self, shared: distributed.Future, name: str, tiles: Iterator[Any], sink: Sink) -> None:
        task = _versioned("run_tiles")
        pending: collections.deque[distributed.Future] = collections.deque()
        finished = threading.Event()
        numbers = itertools.count()
        cores, counted_at, batch_size = -1, -1.0, 1
        while not sink.stop.is_set():
            if time.monotonic() - counted_at > 2:
                cores, before, counted_at = self.cores(), cores, time.monotonic()
                if cores != before:
                    log.info(f"The cluster has {cores} threads." if cores else "Waiting for workers to join.")
            room = 4 * max(cores, 1) - len(pending)
            batches = (list(itertools.islice(tiles, batch_size)) for _ in range(room))
            if work := [pickle.dumps(batch) for batch in batches if batch]:
                keys = [f"{name}-{next(numbers)}" for _ in work]
                arguments = work, [shared] * len(work), [sink.floor] * len(work)
                for future in self._client.map(task, *arguments, key=keys, fifo_timeout="0 ms"):
                    future.add_done_callback(lambda _: finished.set())
                    pending.append(future)
            if not pending:
                return
            finished.clear()
            ready = list(itertools.takewhile(lambda future: future.done(), pending))
            if not ready:
                finished.wait(0.2)
            for results, seconds in self._client.gather(ready, direct=False) if ready else ():
                pending.popleft()
                for result in results:
                    sink.take(result)
                wanted = TASK_SECONDS_PER_CORE * cores * len(results) / max(seconds, 1e-6)
                batch_size = max(1, min(int(wanted), 2 * batch_size, _MOST_TILES_PER_TASK))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                f"Workers died {error.allowed_failures + 1} times under one task. Give them more memory, or, on a "
                f"queue that pre-empts jobs, raise distributed.scheduler.allowed-failures. {_RESUME}"
            ) from None
        except InputError as error:
            raise InputError(
                f"On a worker: {error} Workers open a store themselves, by the same path or URL."
            ) from None
        except ImportError as error:
            raise RunError(str(error)) from None
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise RunError(f"The connection to the Dask scheduler was lost. {_RESUME}") from None
            raise
