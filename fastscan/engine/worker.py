"""What runs in a cluster's worker."""

import pickle
import time

from threadpoolctl import threadpool_limits

from fastscan.engine.scan import Scan, TileResult
from fastscan.numerics.jit import compile_lock

_compiled: set[type] = set()


def unpack(pickled: bytes) -> Scan:
    return pickle.loads(pickled)


def run_tiles(pickled_tiles: bytes, scan: Scan, floor: float) -> tuple[list[TileResult], float]:
    """The tiles' results, and the seconds that they took."""
    if type(scan) not in _compiled:
        with compile_lock():
            scan.compile()
            threadpool_limits(1)
        _compiled.add(type(scan))
    start = time.perf_counter()
    results = [scan.run_tile(tile, floor) for tile in pickle.loads(pickled_tiles)]
    return results, time.perf_counter() - start
