"""Paths, URLs, compressed files and safe writes."""

import bz2
import contextlib
import glob
import gzip
import importlib
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import zstandard

from fastscan.errors import InputError, examples
from fastscan.io.text import bgzf

_READ_FAULTS = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, zstandard.ZstdError)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_url(source: Any) -> bool:
    return isinstance(source, str) and "://" in source


def name_of(source: Any) -> str:
    """What messages call an input."""
    return os.fspath(source) if is_path(source) else f"the {type(source).__name__} given"


def split_member(source: Any) -> tuple[str, str | None]:
    """FILE::MEMBER as its two parts."""
    file, marker, member = os.fspath(source).rpartition("::")
    return (file, member) if marker and "]" not in member else (os.fspath(source), None)


def absolute(source: Any) -> str:
    file, member = split_member(source)
    return (file if is_url(file) else os.path.abspath(file)) + (f"::{member}" if member else "")


def expand(sources: Sequence[Any]) -> list[Any]:
    """The sources, with each glob replaced by its files in order of name."""
    expanded: list[Any] = []
    for source in sources:
        pattern = os.fspath(source) if is_path(source) and not is_url(source) else ""
        if any(mark in pattern for mark in "*?[") and not os.path.exists(split_member(pattern)[0]):
            if not (matches := sorted(glob.glob(pattern))):
                raise InputError(f"No file matches {pattern}. Check the pattern and the working folder.")
            expanded += matches
        else:
            expanded.append(source)
    return expanded


def require_extra(module: str, extra: str, source: str) -> Any:
    """Import the optional library that `source` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {source} needs the library {module}. Run `pip install {module}`, or install fastscan's "
            f"`{extra}` extra: in its source folder, pip install '.[{extra}]'."
        ) from None


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the faults of reading a file into one message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder. Give a file.") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}. Check the path and its permissions.") from None
    except _READ_FAULTS as error:
        raise InputError(f"{name} is cut off or damaged ({error}). Copy or download it again.") from None


def open_raw(file: str) -> IO[bytes]:
    if not is_url(file):
        return open(file, "rb")
    require_extra("aiohttp" if file.startswith("http") else "fsspec", "remote", file)
    import fsspec

    try:
        return fsspec.open(file, "rb").open()
    except (ImportError, ValueError) as error:
        raise InputError(f"{file} cannot be opened: {error}. Check the URL, or copy the file here.") from None


@contextlib.contextmanager
def open_bytes(source: Any) -> Iterator[io.BufferedReader]:
    """A file, or a member of a zip archive, decompressed according to its first bytes."""
    file, member = split_member(source)
    with contextlib.ExitStack() as stack:
        with reading(name_of(source)):
            stream: Any = stack.enter_context(open_raw(file))
            if os.path.isfile(file):  # a pipe cannot seek, nor can every web server
                bgzf.check_end(stream)
            stream = io.BufferedReader(_Raw(stream))
            for _ in range(3):  # as in table.tsv.gz inside a zip
                start = stream.peek(10)[:10]
                if start.startswith(b"\x1f\x8b"):
                    stream = gzip.GzipFile(fileobj=stream)
                elif start.startswith(b"\xfd7zXZ"):
                    stream = lzma.LZMAFile(stream)  # noqa: SIM115
                elif start.startswith(b"BZh") and start[4:] == b"1AY&SY":
                    stream = bz2.BZ2File(stream)
                elif start.startswith(b"\x28\xb5\x2f\xfd"):
                    stream = _Zstandard(stream)
                elif start.startswith(b"PK\x03\x04"):
                    stream = _zip_member(zipfile.ZipFile(stack.enter_context(open_raw(file))), file, member)
                else:
                    break
                stream = io.BufferedReader(_Raw(stack.enter_context(stream)), 1 << 20)
        yield stream


def archive_members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive, without the litter that macOS adds."""
    return [name for name in archive.namelist() if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name]


def _zip_member(archive: zipfile.ZipFile, file: str, member: str | None) -> IO[bytes]:
    names = archive_members(archive)
    if member is None and len(names) == 1:
        member = names[0]
    if member is None or member not in names:
        raise InputError(f"{file} holds {examples(names)}. Name one of them, as {file}::NAME.")
    try:
        return archive.open(member)
    except RuntimeError as error:
        raise InputError(f"{file} cannot be unpacked ({error}). Unpack it first.") from None


class _Raw(io.RawIOBase):
    """Gives any readable object what `io.BufferedReader` needs of it."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Zstandard(io.RawIOBase):
    """Unlike the library's own reader, this notices a last frame that is cut off."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._ready = stream, io.BytesIO()
        self._frame = zstandard.ZstdDecompressor().decompressobj()

    def read(self, size: int = -1) -> bytes:
        while not (data := self._ready.read(size)):
            packed = (self._frame.unused_data if self._frame.eof else b"") or self._stream.read(1 << 14)
            if not packed:
                if self._frame.eof:
                    break
                raise EOFError("the last zstd frame is incomplete")
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready = io.BytesIO(self._frame.decompress(packed))
        return data


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file whole or not at all."""
    temporary = path.with_name(f".{path.name}.new")
    try:
        with open(temporary, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def new_files(folder: Any, names: Sequence[str], *, force: bool) -> list[Path]:
    """Paths to write in `folder`, which is made if need be. Files that exist are refused without `force`."""
    paths = [Path(folder) / name for name in names]
    if not force and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} exists already. Give another --out, or --force to replace it.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another folder.") from None
    return paths
