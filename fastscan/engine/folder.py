"""The output folder: who may write there, and what a new run may replace."""

import errno
import fcntl
import json
import os
import shutil
from pathlib import Path
from typing import Any, BinaryIO

from fastscan.engine import checkpoint
from fastscan.errors import InputError
from fastscan.io.text.files import write_atomically

RECORD = "run.json"
UNFINISHED = "unfinished.json"
SHARD = "shard.json"
FIGURES = "figures"
#: Lists the figures that fastscan wrote, so that a new run removes those and no others.
FIGURE_LIST = ".written.json"
_LOCK = ".lock"
#: Every name that a run of any scan may write.
RESULT_FILES = (
    RECORD,
    "hits.tsv",
    "run.log",
    "samples.tsv",
    "details.json",
    "report.html",
    "variants.tsv.gz",
    "scores.bin",
    "odds_ratios.tsv",
    "posteriors.tsv",
    "hotspots.tsv",
    "replication.tsv",
)
_PARTS = tuple(name + ending for name in RESULT_FILES for ending in (".part", ".revised.part"))


def read_json(path: Path) -> dict[str, Any]:
    """The object in a file; empty if the file holds none."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, (json.dumps(content, indent=1, allow_nan=False) + "\n").encode())


class Folder:
    """Nothing is created or changed here until `claim`, which follows the checks of the input."""

    def __init__(self, path: Path, identity: dict[str, Any], *, force: bool) -> None:
        self.path, self._identity, self._force = path, identity, force
        self._lock: BinaryIO | None = None

    def inspect(self) -> str:
        """What this run will find: "nothing", or its own "unfinished" or "finished" self."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is a file. Give a folder.")
        results = {os.path.realpath(self.path / name) for name in RESULT_FILES}
        for path in (entry["path"] for entry in self._identity["inputs"] if entry["path"]):
            if os.path.realpath(path) in results:
                raise InputError(f"The input {path} would be replaced by a result of that name. Give another --out.")
        if (self.path / _LOCK).exists():
            self._take_lock()
        if self._force:
            return "nothing"
        for name, state in ((RECORD, "finished"), (SHARD, "finished"), (UNFINISHED, "unfinished")):
            if (self.path / name).exists():
                self._require_same(read_json(self.path / name), state)
                return state
        for name in RESULT_FILES:
            if (self.path / name).exists():
                raise InputError(f"{self.path / name} exists already. Give another --out, or --force to replace it.")
        return "nothing"

    def claim(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(f"Cannot write to --out {self.path}: {error.strerror}. Give another folder.") from None
        if self.inspect() == "nothing":
            for name in (*RESULT_FILES, *_PARTS, SHARD, checkpoint.FILE):
                (self.path / name).unlink(missing_ok=True)
            figures = self.path / FIGURES
            for name in (*read_json(figures / FIGURE_LIST), FIGURE_LIST) if figures.is_dir() else ():
                (figures / Path(name).name).unlink(missing_ok=True)
            write_json(self.path / UNFINISHED, self._identity)

    def publish(self, parts: dict[str, str]) -> None:
        """Give files their final names. Their parts stay until `tidy`, in case the run is killed meanwhile."""
        for name, part in parts.items():
            (self.path / name).unlink(missing_ok=True)
            try:
                os.link(self.path / part, self.path / name)
            except OSError:  # a file system without hard links
                shutil.move(self.path / part, self.path / name)

    def tidy(self) -> None:
        for name in (checkpoint.FILE, UNFINISHED, *_PARTS):
            (self.path / name).unlink(missing_ok=True)

    def abandon(self) -> None:
        self.tidy()
        (self.path / "run.log").unlink(missing_ok=True)

    def release(self) -> None:
        if self._lock is not None:
            (self.path / _LOCK).unlink(missing_ok=True)
            self._lock.close()
            self._lock = None

    def _take_lock(self) -> None:
        """The system frees the lock when its process dies, so a killed run blocks nobody."""
        while self._lock is None:
            file = open(self.path / _LOCK, "ab")  # noqa: SIM115
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                file.close()
                raise InputError(
                    f"--out {self.path} is in use by another run. Wait for it, or give another folder."
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            if os.fstat(file.fileno()).st_nlink:
                self._lock = file
            else:  # its last holder removed it meanwhile
                file.close()

    def _require_same(self, found: dict[str, Any], state: str) -> None:
        mine = self._identity
        if all(found.get(key) == mine[key] for key in ("fingerprint", "shard")):
            return
        changed = [key for key in ("version", "command", "shard") if found.get(key) != mine[key]]
        if not changed:
            theirs = found.get("settings", {})
            changed = [
                f"--{name}".replace("_", "-") for name, value in mine["settings"].items() if theirs.get(name) != value
            ]
        raise InputError(
            f"--out {self.path} holds another {state} run (it differs in {', '.join(changed) or 'its record'}). "
            "Give another folder, or --force to replace that run."
        )
