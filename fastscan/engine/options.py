"""The options that every command, and every scan, takes."""

import re
from collections.abc import Sequence
from typing import Any, ClassVar

from fastscan.errors import InputError
from fastscan.options import Options, Path, option

MOST_HITS = 10_000_000


class MessageOptions(Options):
    quiet: bool = option("Print warnings only.", default=False, kind="flag", short="-q", decisive=False)
    verbose: bool = option("Print details too.", default=False, kind="flag", short="-v", decisive=False)


class OutputOptions(MessageOptions):
    out: Path | None = option(
        "Folder for the results. An unfinished run of the same command there resumes.",
        default=None,
        metavar="DIR",
        decisive=False,
    )
    force: bool = option("Replace the run that is in --out.", default=False, kind="flag", decisive=False)
    no_report: bool = option("Do not write report.html.", default=False, kind="flag", decisive=False)
    seed: int = option("Seed of everything random.", default=0, kind="int", low=0, high=2**53, metavar="S")
    details: int = option(
        "How many leading hits get plots, refits and other follow-up.", default=20, kind="int", low=0, metavar="N"
    )


class ScanOptions(OutputOptions):
    top: int = option("Keep the N best hits.", default=1000, kind="int", low=1, high=MOST_HITS, metavar="N")
    max_p: float | None = option(
        "Keep only hits with a p-value under P.  [default: no limit]",
        default=None,
        kind="float",
        low=1e-300,
        high=1,
        metavar="P",
    )
    workers: int | None = option(
        "Local cores to use.  [default: all that this process may use]",
        default=None,
        kind="int",
        low=1,
        high=4096,
        metavar="N",
        decisive=False,
    )
    scheduler: Path | None = option(
        "Address or scheduler file of a running dask.distributed scheduler.  [default: local threads]",
        default=None,
        metavar="ADDRESS",
        decisive=False,
    )
    client: Any = option("A dask.distributed Client to run on.", default=None, kind="python", decisive=False)
    shard: str | None = option(
        "Do part I of N (from 1) of the scan, for `fastscan merge`.  [default: the whole scan]",
        default=None,
        metavar="I/N",
        decisive=False,
    )
    shards: Sequence[Path] | None = option(
        "Folders of finished shards of this same call, to merge.", default=None, kind="python", decisive=False
    )
    dry_run: bool = option(
        "Check the inputs, and estimate time and memory, without scanning.",
        default=False,
        kind="flag",
        decisive=False,
    )

    def check(self) -> None:
        super().check()
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client is {self.client!r}. Give a dask.distributed Client, or an address as scheduler.")
        if self.client is not None and self.scheduler is not None:
            raise InputError("Give either client or scheduler, not both.")
        if self.shard is not None:
            self.shard_position()
            if self.out is None and not self.dry_run:
                raise InputError("--shard needs --out, a folder of its own for each shard.")

    def shard_position(self) -> tuple[int, int]:
        """(I, N) of --shard; (1, 1) for a whole scan."""
        match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", self.shard or "1/1")
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard is {self.shard!r}. Give I/N with I from 1 to N, such as 3/20.")
        return int(match[1]), int(match[2])


class HoldoutOptions(ScanOptions):
    holdout: float | None = option(
        "Keep a share X of the samples out of the scan, and replicate its hits in them.  [default: none]",
        default=None,
        kind="float",
        low=0.01,
        high=0.99,
        metavar="X",
    )


class ReplicationOptions(OutputOptions):
    folder: Path = option(
        "Output folder of a finished run. Its model is the default of the options that define one.",
        kind="file",
        kw_only=False,
        argument=True,
        metavar="DIR",
    )
    top: int | None = option(
        "Test only the run's N best hits.  [default: all]", default=None, kind="int", low=1, metavar="N"
    )
    own_model: bool = option("Take no option from the first run.", default=False, kind="flag")
    # No option here: a replication has no follow-up.
    details: ClassVar[int] = 0  # type: ignore[misc]


class SimulationOptions(Options):
    out: Path | None = option("Folder to write the files to.", default=None, metavar="DIR")
    force: bool = option("Replace files that are in --out.", default=False, kind="flag")
    seed: int = option("Seed of the simulation.", default=0, kind="int", low=0, high=2**53, metavar="S")
