"""One call of a command, from claiming its folder to writing its record."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from fastscan.engine import checkpoint
from fastscan.engine.checkpoint import Checkpoint, Damaged
from fastscan.engine.driver import Driver, pilot_floor
from fastscan.engine.estimate import core_seconds
from fastscan.engine.folder import RECORD, SHARD, Folder, read_json, write_json
from fastscan.engine.identity import identify
from fastscan.engine.machine import peak_memory, usable_cores
from fastscan.engine.options import HoldoutOptions, OutputOptions, ScanOptions
from fastscan.engine.progress import duration
from fastscan.engine.result import FORMAT_VERSION, Findings, Result, load_result
from fastscan.engine.scan import Scan
from fastscan.engine.shards import load_shards
from fastscan.engine.tally import Tally
from fastscan.engine.threads import Executor, Threads
from fastscan.engine.verdict import verdict_entries
from fastscan.errors import InputError, counted
from fastscan.io.cohorts.holdout import Holdout
from fastscan.io.cohorts.ledger import Ledger
from fastscan.io.stores.result_tables import jsonable, with_probabilities, write_result_table
from fastscan.messages import Journal, log
from fastscan.numerics.jit import compile_lock

#: A scan of more tuples than this would outlast any cluster's patience.
MOST_TUPLES = 10**15
#: A floor that no hit reaches, to time a scan at its fastest without waiting for a pilot.
_OUT_OF_REACH = 1e9


class EndsEarly(Exception):
    """A dry run or a shard has done all that it was asked to."""

    def __init__(self, result: Result) -> None:
        self.result = result


class Run:
    """A method reads its inputs, calls `scan`, and returns `Findings`. The run does the rest."""

    def __init__(self, command: str, options: OutputOptions, journal: Journal, cleanup: contextlib.ExitStack):
        share = options.holdout if isinstance(options, HoldoutOptions) else None
        self.ledger = Ledger(Holdout(share, options.seed) if share else None)
        self.seconds = dict.fromkeys(("read", "prepare", "compile", "scan", "follow_up"), 0.0)
        self._start = time.perf_counter()
        self._options, self._journal, self._cleanup = options, journal, cleanup
        self._scanning = options if isinstance(options, ScanOptions) else ScanOptions()
        self._tiles = {"total": 0, "resumed": 0}
        self._checkpoint: Checkpoint | None = None
        self._executor: Executor | None = None
        self._shards: list[Checkpoint] = []
        self._revisions: dict[str, Callable[[Iterator[bytes]], Iterable[bytes]]] = {}
        with self.timed("read"):
            self._identity = identify(command, options)
        log.info(f"fastscan {self._identity['version']}: {command}")
        log.debug(f"Options: {self._identity['options']}")
        self.folder = None
        if options.out is not None and not self._scanning.dry_run:
            self.folder = Folder(Path(options.out), self._identity, force=options.force)
            cleanup.callback(self.folder.release)
        cleanup.enter_context(threadpool_limits(1))

    def earlier_result(self) -> Result | None:
        """The result of this same run, if the folder holds it. Refuses a folder that holds another."""
        if self.folder is None or self.folder.inspect() != "finished":
            return None
        log.info(f"{self.folder.path} holds this run already, finished. --force would compute it again.")
        if self._scanning.shard:
            return Result(pd.DataFrame(), read_json(self.folder.path / SHARD), out=self.folder.path)
        self.folder.tidy()
        return load_result(self.folder.path)

    @contextlib.contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        """Add the block's time to `phase`, less what blocks inside it add to theirs."""
        start, booked = time.perf_counter(), sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start - (sum(self.seconds.values()) - booked)

    def scan(self, main: Scan, repeats: Iterable[Scan] = (), repeat_count: int = 0) -> list[Tally]:
        """Run the main scan and then its repeats (permutations). A dry run or a shard ends here."""
        self.ledger.report()
        with self.timed("compile"), compile_lock():
            main.compile()
        self._check_size(main, 1 + repeat_count)
        self._open_folder()
        shard = self._scanning.shard_position()
        tallies = [self._drive("scan", main, shard)]
        for number, repeat in enumerate(repeats, 1):
            tallies.append(self._drive(f"permutation {number}", repeat, shard))
        if self._scanning.shard and self.folder is not None and self._checkpoint is not None:
            self._checkpoint.save()
            write_json(self.folder.path / SHARD, record := self._record({}))
            log.info(f"Shard {self._scanning.shard} is finished. Join all shards with `fastscan merge`.")
            raise EndsEarly(Result(pd.DataFrame(), record, out=self.folder.path))
        return tallies

    def second_pass(self, name: str, scan: Scan, phase: str = "scan") -> Tally:
        """Run a scan that depends on the whole of the main one, and so is never cut into shards."""
        with self.timed("compile"), compile_lock():
            scan.compile()
        return self._drive(name, scan, (1, 1), phase)

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """For faults that show only after a scan. It has no result to keep, so its folder is free for the next try."""
        try:
            yield
        except InputError:
            if self.folder is not None:
                self.folder.abandon()
            raise

    @contextlib.contextmanager
    def aside(self, opening: str) -> Iterator[None]:
        """For reading the inputs again. Only new warnings are printed, and they start with `opening`."""
        self._journal.aside = opening
        try:
            yield
        finally:
            self._journal.aside = ""

    def recorded_options(self) -> dict[str, Any]:
        return dict(self._identity["options"])

    def revise(self, name: str, revision: Callable[[Iterator[bytes]], Iterable[bytes]]) -> None:
        """Have the file that tiles streamed under `name` pass through `revision` on its way to its final name."""
        self._revisions[name] = revision

    def top(self, hits: Any) -> Any:
        """The first --top of ranked hits."""
        if len(hits) > self._scanning.top:
            log.info(f"There are more hits than --top {self._scanning.top:,}, which cut the list.")
        return hits[: self._scanning.top]

    def finish(self, findings: Findings) -> Result:
        self.ledger.report()
        self._open_folder()
        with self.timed("follow_up"):
            streams = self._revised_streams()
        logged = {"hits": findings.hits, "samples": self.ledger.table(), **findings.tables}
        tables = {name: with_probabilities(table) for name, table in logged.items()}
        dtypes = {name: table.dtypes.astype(str).to_dict() for name, table in tables.items()}
        hits = tables.pop("hits")
        verdict = verdict_entries(self._identity["command"], self._options, findings)
        record = self._record({**findings.record, **verdict, "hits": len(hits), "tables": dtypes})
        findings.note_significant()
        result = Result(hits, record, jsonable(findings.details), tables)
        times = ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in record["seconds"].items())
        done, kept = counted(record["tests"], "test"), counted(len(hits), "hit")
        log.info(f"{done} done, {record['skipped']:,} skipped, {kept} kept.")
        log.info(f"Seconds: {times}. Peak memory {record['peak_memory_bytes'] / 1e6:,.0f} MB.")
        if verdict:
            self._journal.write(verdict["verdict"])
        if self.folder is not None and self._checkpoint is not None:
            result.out = self.folder.path
            for name, table in logged.items():
                write_result_table(result.out / f"{name}.tsv.part", table)
            write_json(result.out / "details.json.part", result.details)
            written = [*(f"{name}.tsv" for name in logged), "details.json"]
            self.folder.publish({name: f"{name}.part" for name in written} | streams)
            write_json(result.out / RECORD, record)
            self.folder.tidy()
            log.info(f"The results are in {result.out}.")
        return result

    def _revised_streams(self) -> dict[str, str]:
        """Each streamed file's final name, and the file that is to get it."""
        if self._checkpoint is None:
            return {}
        files = {name: f"{name}.part" for name in self._checkpoint.streams}
        for name in files.keys() & self._revisions.keys():
            files[name] = f"{name}.revised.part"
            with open(self._checkpoint.folder / files[name], "wb") as file:
                file.writelines(self._revisions[name](self._checkpoint.read_stream(name)))
                file.flush()
                os.fsync(file.fileno())
        return files

    def _record(self, added: dict[str, Any]) -> dict[str, Any]:
        seconds = {**self.seconds, "total": time.perf_counter() - self._start}
        record = {
            "format_version": FORMAT_VERSION,
            **self._identity,
            "samples": self.ledger.summary(),
            "tiles": self._tiles,
            "seconds": {phase: round(value, 4) for phase, value in seconds.items()},
            "peak_memory_bytes": peak_memory(),
            "warnings": self._journal.warnings,
        }
        return jsonable(record | added)

    def _check_size(self, scan: Scan, passes: int) -> None:
        size = scan.size()
        log.info(f"The scan covers {size:,} {scan.unit}" + (f", {passes} times." if passes > 1 else "."))
        if size <= MOST_TUPLES and not self._scanning.dry_run:
            return
        cores = max(self._connect().cores(), 1)
        share = passes / cores / self._scanning.shard_position()[1]
        if size > MOST_TUPLES:
            seconds = share * core_seconds(scan, _OUT_OF_REACH, budget=0.5)
            raise InputError(
                f"This scan covers {size:.2g} {scan.unit} and would take about {duration(seconds)} or more on {cores} "
                f"cores; the limit is {MOST_TUPLES:.0e}. {scan.advice()}"
            )
        seconds = share * core_seconds(scan, pilot_floor(scan, Threads(usable_cores())))
        memory = peak_memory() + cores * scan.tile_bytes
        estimate = {"size": size, "unit": scan.unit, "cores": cores, "seconds": seconds, "memory_bytes": memory}
        estimate["remarks"] = scan.remarks()
        raise EndsEarly(Result(pd.DataFrame(), self._record({"estimate": estimate})))

    def _connect(self) -> Executor:
        options = self._scanning
        if self._executor is None and options.client is None and options.scheduler is None:
            self._executor = Threads(options.workers or usable_cores())
        if self._executor is None:
            from fastscan.engine import cluster

            client = options.client or self._cleanup.enter_context(cluster.connect(str(options.scheduler)))
            self._executor = cluster.Cluster(client)
        return self._executor

    def _open_folder(self) -> None:
        """Claim the folder, start its log, and pick up a checkpoint or the shards to merge."""
        if self._checkpoint is not None:
            return
        self._connect()
        fingerprint = self._identity["fingerprint"]
        if self._scanning.shards is not None and not self._shards:
            self._shards = load_shards(self._scanning.shards, fingerprint)
        if self.folder is None:
            return
        self.folder.claim()
        self._journal.file = self._cleanup.enter_context(open(self.folder.path / "run.log", "ab", buffering=0))  # noqa: SIM115
        self._journal.flush()
        self._checkpoint = Checkpoint(self.folder.path, fingerprint)
        if self._shards:
            for shard in self._shards:
                for name in shard.streams:
                    for data in shard.read_stream(name):
                        self._checkpoint.append(name, data)
        elif (self.folder.path / checkpoint.FILE).exists():
            try:
                self._checkpoint = Checkpoint.load(self.folder.path, fingerprint)
            except Damaged as error:
                log.warning(f"The checkpoint in {self.folder.path} is damaged ({error}), so the scan starts afresh.")

    def _drive(self, stage: str, scan: Scan, shard: tuple[int, int], phase: str = "scan") -> Tally:
        tallies = self._checkpoint.tallies if self._checkpoint else {}
        tally = tallies.setdefault(stage, Tally(scan.ranking.empty()))
        for part in (finished.tallies[stage] for finished in self._shards if stage in finished.tallies):
            tally.add(scan.ranking, part.hits, part.counts, part.tiles)
        tally.settle(scan.ranking)
        with self.timed(phase):
            driver = Driver(scan, tally, self._checkpoint, shard)
            self._tiles["total"] += len(driver.tiles)
            self._tiles["resumed"] += tally.tiles
            if tally.tiles:
                log.info(f"{stage.capitalize()}: {tally.tiles:,} of {len(driver.tiles):,} tiles are done already.")
            driver.run(self._connect(), stage, quiet=self._options.quiet)
        return tally
