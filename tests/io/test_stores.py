import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import fastscan
from fastscan.io.formats import plain_matrix
from fastscan.io.matrices import read_matrix
from fastscan.io.options import FileOptions


def frame_of(source, **options):
    matrix = read_matrix(source, FileOptions(**options))
    return pd.DataFrame(matrix.values().astype(float), list(matrix.features), list(matrix.samples))


@pytest.fixture(params=["calls", "reals"])
def frame(request, monkeypatch):
    monkeypatch.setattr(plain_matrix, "_BLOCK_VALUES", 40)
    values = np.random.default_rng(0).integers(-2, 3, (23, 9)).astype(float)
    values[3, 4], values[-1, -1] = np.nan, 1 if request.param == "calls" else 0.123456789012
    return pd.DataFrame(values, [f"g{number}é" for number in range(23)], [f"00{number}" for number in range(9)])


@pytest.mark.parametrize("store", ["m.zarr", "m.h5"])
def test_stores_hold_their_input_and_open_in_xarray(frame, store, tmp_path, cli, refused):
    frame.T.rename_axis("patient").iloc[:4].to_csv(tmp_path / "part1.csv")
    frame.iloc[::-1, 4:].to_csv(tmp_path / "part2.csv")
    assert cli("convert", tmp_path / "part*.csv", tmp_path / store)[0] == 0
    pd.testing.assert_frame_equal(frame_of(tmp_path / store), frame, check_exact=True)
    with xarray.open_dataset(tmp_path / store, engine="zarr" if "zarr" in store else "h5netcdf") as opened:
        assert (
            opened.attrs["format_version"] == 1
            and opened["values"].sel(feature="g2é", sample="005") == frame.iloc[2, 5]
        )
    assert "features: 23" in cli("inspect", tmp_path / store)[1]
    assert "exists already" in refused("convert", tmp_path / "part1.csv", tmp_path / store)
    assert "does not exist" in refused("convert", tmp_path / "absent.csv", tmp_path / store, "--force")
    assert frame_of(tmp_path / store).shape == (23, 9) and len(list(tmp_path.iterdir())) == 3


def test_anybodys_dataset_and_a_newer_store(frame, tmp_path):
    with h5py.File(tmp_path / "theirs.h5", "w") as file:
        file["data/x"], file["ids"] = frame.to_numpy().T, list(frame.columns)
    found = frame_of(
        f"{tmp_path}/theirs.h5::/data/x", sample_labels=f"{tmp_path}/theirs.h5::/ids", feature_labels=list(frame.index)
    )
    pd.testing.assert_frame_equal(found, frame)
    with pytest.raises(fastscan.InputError, match="::/PATH"):
        frame_of(tmp_path / "theirs.h5")
    fastscan.convert(frame, tmp_path / "ours.h5")
    with h5py.File(tmp_path / "ours.h5", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(fastscan.InputError, match=r"format version 2.*Upgrade"):
        frame_of(tmp_path / "ours.h5")
