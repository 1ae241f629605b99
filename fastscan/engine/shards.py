"""Joins the checkpoints of finished shards into the checkpoint of the whole scan."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastscan.engine.checkpoint import Checkpoint, Damaged
from fastscan.engine.folder import SHARD, read_json
from fastscan.errors import InputError, examples
from fastscan.options import Path as PathLike


def ordered_shards(folders: Sequence[PathLike]) -> list[tuple[Path, dict[str, Any]]]:
    """Each shard's folder and record, in order, once they are known to make one whole scan."""
    shards = [(Path(folder), read_json(Path(folder) / SHARD)) for folder in folders]
    if not shards:
        raise InputError("There is no shard to merge. Give the shards' output folders.")
    for folder, record in shards:
        if not record.get("shard"):
            raise InputError(f"{folder} holds no finished shard. Run, or resume, its --shard command first.")
    first_folder, first = shards[0]
    total = int(first["shard"].split("/")[1])
    for folder, record in shards:
        if record["fingerprint"] != first["fingerprint"] or int(record["shard"].split("/")[1]) != total:
            raise InputError(
                f"{folder} (shard {record['shard']}) and {first_folder} (shard {first['shard']}) are not parts of "
                "one scan. All shards need the same version, inputs, options and N."
            )
    seen = Counter(_position(record) for _, record in shards)
    if repeated := [f"{index}/{total}" for index, count in seen.items() if count > 1]:
        raise InputError(f"Shard {examples(repeated)} is given more than once. Give each folder once.")
    if missing := [f"{index}/{total}" for index in range(1, total + 1) if index not in seen]:
        raise InputError(f"Shard {examples(missing)} is missing. Run it, and give its folder too.")
    return sorted(shards, key=lambda shard: _position(shard[1]))


def load_shards(folders: Sequence[PathLike], fingerprint: str) -> list[Checkpoint]:
    checkpoints = []
    for folder, record in ordered_shards(folders):
        if record["fingerprint"] != fingerprint:
            raise InputError(
                f"The inputs, options or version differ from those that {folder} was made with. Restore them, "
                "or run the shards again."
            )
        try:
            checkpoints.append(Checkpoint.load(folder, fingerprint))
        except Damaged as error:
            raise InputError(f"The shard in {folder} is damaged ({error}). Run it again with --force.") from None
    return checkpoints


def _position(record: dict[str, Any]) -> int:
    return int(record["shard"].split("/")[0])
