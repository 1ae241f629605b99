"""Tiles on Dask's threaded scheduler."""

import contextvars
import itertools
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

from fastscan.engine.scan import Scan, TileResult

_TILES_PER_GRAPH = 4096


class Sink(Protocol):
    """Takes the results of tiles, in order."""

    floor: float
    stop: threading.Event

    def take(self, result: TileResult) -> None: ...


class Executor(Protocol):
    def cores(self) -> int: ...

    def run(self, scan: Scan, tiles: Iterator[Any], sink: Sink) -> None: ...


def _oldest_first(state: dict[str, Any]) -> None:
    """Dask takes the task that became ready last. An old tile would wait out the window, and then run alone."""
    state["ready"].sort(key=lambda key: key[1], reverse=True)


class Threads:
    """Each tile is a task, and so is each merge. Merges form a chain, and a tile waits for the merge that
    lies one window behind it, which bounds the results in memory."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def cores(self) -> int:
        return self._workers

    def run(self, scan: Scan, tiles: Iterator[Any], sink: Sink) -> None:
        from dask.threaded import get

        failures: list[BaseException] = []

        def guarded(step: Callable[..., Any], *inputs: Any) -> Any:
            # Dask would raise at once, and leave running tasks to race with the last checkpoint.
            if failures or sink.stop.is_set():
                return None
            try:
                return step(*inputs)
            except Exception as error:
                failures.append(error)

        def run_tile(tile: Any, *_: None) -> TileResult:
            return scan.run_tile(tile, sink.floor)

        context = contextvars.copy_context()  # holds the run's log, which older Dasks do not hand to their threads

        def merge(result: TileResult, *_: None) -> None:
            context.run(sink.take, result)

        # Of Dask's five callbacks, those for the start and for the end of each task.
        hooks = None, lambda _, state: _oldest_first(state), None, lambda *given: _oldest_first(given[3]), None
        window = 4 * self._workers
        while batch := list(itertools.islice(tiles, max(_TILES_PER_GRAPH, 16 * window))):
            graph: dict[Any, Any] = {}
            for index, tile in enumerate(batch):
                gate = [("merge", index - window)] if index >= window else []
                graph["tile", index] = (partial(guarded, run_tile, tile), *gate)
                previous = [("merge", index - 1)] if index else []
                graph["merge", index] = (partial(guarded, merge), ("tile", index), *previous)
            get(graph, [("merge", len(batch) - 1)], num_workers=self._workers, callbacks=[hooks])
            if failures:
                raise failures[0]
            if sink.stop.is_set():
                return
