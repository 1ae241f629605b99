"""Zarr and HDF5 behind one small interface, for reading and for writing."""

import contextlib
import errno
import os
import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.errors import InputError, RunError
from fastscan.io.files import is_path, is_url, open_raw, require_extra, split_member
from fastscan.io.rows import as_text
from fastscan.messages import log

ZARR_SUFFIXES = (".zarr", ".vcz")
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc")


def is_container(source: Any) -> bool:
    if not is_path(source):
        return False
    file = split_member(source)[0].rstrip("/")
    marked = any(os.path.exists(os.path.join(file, name)) for name in (".zgroup", ".zarray", "zarr.json"))
    return marked or file.lower().removesuffix(".zip").endswith(ZARR_SUFFIXES + HDF5_SUFFIXES)


class Container:
    """A store that is open for reading."""

    def __init__(self, file: str) -> None:
        self.name = file
        self.is_hdf5 = file.lower().endswith(HDF5_SUFFIXES)
        self.format = "HDF5" if self.is_hdf5 else "Zarr"
        self._arrays: dict[str, Any] = {}
        if not is_url(file) and not os.path.exists(file):
            raise InputError(f"{file} does not exist. Check the path.")
        with self._reading("opened"):
            self._root = self._open_hdf5() if self.is_hdf5 else self._open_zarr()
            self.attributes = {key: _plain(value) for key, value in self._root.attrs.items()}

    def __contains__(self, name: str) -> bool:
        with self._reading("read"):
            return name in self._arrays or (not hasattr(self._root, "shape") and name in self._root)

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            bare = hasattr(self._root, "shape") and not name.strip("/")
            if not bare and not (name in self and hasattr(self._root[name], "shape")):
                raise InputError(f"{self.name} has no array {name}. Check the name, or convert the data again.")
            self._arrays[name] = self._root if bare else self._root[name]
        return self._arrays[name]

    def read(self, name: str, selection: Any = slice(None)) -> np.ndarray:
        array = self.array(name)
        with self._reading(f"read at {name}"):
            return np.asarray(array[selection])

    def strings(self, name: str, selection: Any = slice(None)) -> np.ndarray:
        values = self.read(name, selection)
        if values.dtype.kind in "TU":
            return values.astype(object)
        return np.array([as_text(value) for value in values.ravel()], object).reshape(values.shape)

    def report_absent_chunks(self, name: str, *, fatal: bool = False) -> None:
        """Both formats read a chunk that is not there as the fill value, and say nothing."""
        array = self.array(name)
        if is_url(self.name):
            log.info(f"{self.name}: chunks cannot be listed at a URL. A lost one would read as the fill value.")
        elif array.chunks is not None:
            expected = int(np.prod(-(-np.array(array.shape) // array.chunks)))
            present = array.id.get_num_chunks() if self.is_hdf5 else self._zarr_chunks(name)
            fill = array.fillvalue if self.is_hdf5 else array.fill_value
            if present < expected and fatal:
                raise InputError(
                    f"{self.name}: {expected - present:,} chunks of {name} are lost. Copy or convert the store again."
                )
            if present < expected:
                log.warning(
                    f"{self.name}: {expected - present:,} of the {expected:,} chunks of {name} are absent, and read as "
                    f"{fill or 0}. That is right only if they held nothing else; otherwise copy the store again."
                )

    def _zarr_chunks(self, name: str) -> int:
        if not self.name.lower().endswith(".zip"):
            return self.array(name).nchunks_initialized
        # In an archive, zarr's own count trips over arrays whose names begin alike.
        chunk = re.compile(re.escape(f"{name.strip('/')}/".lstrip("/")) + r"(c[./])?[\d./]*\d")
        with zipfile.ZipFile(self.name) as archive:
            return (
                len(set(filter(chunk.fullmatch, archive.namelist()))) * self.array(name).nchunks // self._shards(name)
            )

    def _shards(self, name: str) -> int:
        array = self.array(name)
        return int(np.prod(-(-np.array(array.shape) // (array.shards or array.chunks))))

    def _open_hdf5(self) -> Any:
        import h5py

        with contextlib.suppress(ImportError):
            import hdf5plugin  # noqa: F401  (registers Blosc and other filters)
        # Locks fail on some network file systems, and a finished store has no writer to keep out.
        return h5py.File(open_raw(self.name), "r") if is_url(self.name) else h5py.File(self.name, "r", locking=False)

    def _open_zarr(self) -> Any:
        import zarr

        if is_url(self.name):
            require_extra("aiohttp" if self.name.startswith("http") else "fsspec", "remote", self.name)
        if self.name.lower().endswith(".zip"):
            return zarr.open(zarr.storage.ZipStore(self.name, mode="r"), mode="r")
        return zarr.open(self.name, mode="r")

    @contextlib.contextmanager
    def _reading(self, action: str) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec and file system has faults of its own
            fix = "It may be cut off or damaged: copy or convert it again."
            if "plugin" in str(error) or ("filter" in str(error) and "not registered" in str(error)):
                fix = "It uses a compression filter that HDF5 lacks: pip install hdf5plugin."
            raise InputError(f"{self.name} cannot be {action} as {self.format} ({error}). {fix}") from None


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def require_version(container: Container, supported: int) -> None:
    version = container.attributes.get("format_version")
    if not isinstance(version, int) or version > supported:
        raise InputError(
            f"{container.name} has format version {version}, but this fastscan reads up to {supported}. "
            "Upgrade fastscan."
        )


class Writer:
    """Creates arrays with named dimensions, which xarray can open, in a new store."""

    def __init__(self, path: Path, is_hdf5: bool) -> None:
        self._is_hdf5 = is_hdf5
        self._dimensions: dict[str, Sequence[str]] = {}
        self.root: Any
        if is_hdf5:
            import h5py

            self.root = h5py.File(path, "w", locking=False)
        else:
            import zarr

            self.root = zarr.open_group(path, mode="w", zarr_format=2)

    def create(
        self,
        name: str,
        dimensions: Sequence[str],
        shape: tuple[int, ...],
        dtype: Any,
        rows: int,
        fill: Any = None,
        *,
        compressed: bool = True,
    ) -> Any:
        """An array in chunks of `rows` whole rows, which can grow along its first dimension."""
        chunks = (max(rows, 1), *shape[1:])
        self._dimensions[name] = dimensions
        if self._is_hdf5:
            import h5py

            text, plain = dtype is str, dtype is str or not compressed
            return self.root.create_dataset(
                name,
                shape,
                h5py.string_dtype() if text else dtype,
                chunks=chunks,
                maxshape=(None, *shape[1:]),
                compression=None if plain else "gzip",
                compression_opts=None if plain else 1,
                fillvalue=fill,
            )
        import numcodecs

        shuffle = numcodecs.Blosc.BITSHUFFLE if np.dtype(dtype) == np.int8 else numcodecs.Blosc.SHUFFLE
        return self.root.create_array(
            name,
            shape=shape,
            dtype=dtype,
            chunks=chunks,
            fill_value=fill,
            compressors=numcodecs.Blosc("zstd", 3, shuffle) if compressed else None,
            attributes={"_ARRAY_DIMENSIONS": list(dimensions)},
            config={"write_empty_chunks": True},
        )

    def put(self, name: str, dimensions: Sequence[str], values: np.ndarray) -> None:
        dtype = str if values.dtype == object else values.dtype
        self.create(name, dimensions, values.shape, dtype, len(values))[:] = values

    def close(self) -> None:
        if not self._is_hdf5:
            import zarr

            zarr.consolidate_metadata(self.root.store, zarr_format=2)
            return
        for name, dimensions in self._dimensions.items():
            array = self.root[name]
            array.attrs["_ARRAY_DIMENSIONS"] = list(dimensions)
            for axis, dimension in enumerate(dimensions):
                if dimension in self._dimensions and dimension != name:
                    self.root[dimension].make_scale(dimension)
                    array.dims[axis].attach_scale(self.root[dimension])
        self.root.close()


@contextlib.contextmanager
def new_store(store: Any, *, force: bool) -> Iterator[tuple[Writer, Path]]:
    """A writer and a scratch folder. The store gets its name only when it is whole."""
    path = Path(store)
    if path.suffix not in ZARR_SUFFIXES + HDF5_SUFFIXES:
        raise InputError(f"The store's name, {path}, must end in .zarr, .vcz or .h5.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Give another name, or --force to replace it.")
    if path.is_dir() and any(path.iterdir()) and not any((path / name).exists() for name in (".zgroup", "zarr.json")):
        raise InputError(f"{path} is a folder but not a Zarr store, so it is not replaced. Give another name.")
    scratch = path.with_name(f".{path.name}.unfinished-{os.getpid()}")
    try:
        scratch.mkdir(parents=True)
        writer = Writer(scratch / "new", path.suffix in HDF5_SUFFIXES)
        yield writer, scratch
        with warnings.catch_warnings(action="ignore"):
            writer.close()
        if path.exists():
            path.rename(scratch / "old")
        (scratch / "new").rename(path)
    except OSError as error:
        fault = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else InputError
        raise fault(f"Cannot write {path}: {error.strerror or error}. Make room, or give another place.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
