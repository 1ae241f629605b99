"""How long a scan will take, from timing a sample of its tiles."""

import time

from fastscan.engine.scan import Scan


def core_seconds(scan: Scan, floor: float, budget: float = 4.0) -> float:
    """Estimated seconds on one core, after about `budget` seconds of trying."""
    start, done = time.perf_counter(), 0
    for tile, size in scan.sample_tiles(64):
        scan.run_tile(tile, floor)
        done += size
        if time.perf_counter() - start > budget:
            break
    return (time.perf_counter() - start) * scan.size() / max(done, 1)
