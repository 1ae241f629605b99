"""Writes a Zarr or HDF5 store, which gets its name only when it is whole."""

import contextlib
import errno
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.errors import InputError, RunError
from fastscan.io.text.containers import HDF5_SUFFIXES, ZARR_SUFFIXES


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
