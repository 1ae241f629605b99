"""An open source. Whatever the formats ask of it is read once, and its reader goes on from there."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastscan.io.text.containers import Container, is_container
from fastscan.io.text.files import is_path, name_of, split_member
from fastscan.io.text.rows import Rows
from fastscan.io.text.settings import Reading

_WIDEST_LIST = 2000


class Look:
    def __init__(self, source: Any, reading: Reading, spool: Path | None = None) -> None:
        """With `spool`, a large matrix waits in that folder and not in memory."""
        self.source, self.reading, self.spool, self.name = source, reading, spool, name_of(source)
        self.path = self.name if is_path(source) else ""

    @cached_property
    def container(self) -> Container | None:
        return Container(split_member(self.source)[0]) if is_container(self.source) else None

    @property
    def dataset(self) -> str | None:
        return split_member(self.source)[1] or None

    @cached_property
    def folder(self) -> Path | None:
        """A folder that is no store."""
        return Path(self.path) if self.path and os.path.isdir(self.path) and not is_container(self.source) else None

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.source, self.reading.text)

    @property
    def has_rows(self) -> bool:
        if isinstance(self.source, np.ndarray):
            return False
        return isinstance(self.source, pd.DataFrame) or not (is_container(self.source) or self.folder)

    @property
    def may_be_list(self) -> bool:
        """Whether it has rows, and few enough columns for each to have a meaning of its own."""
        return self.has_rows and len(self.rows.header) <= _WIDEST_LIST
