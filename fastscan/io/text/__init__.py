"""Stage 1, bytes and text: paths, compression, encodings, rows, and the arrays of Zarr and HDF5."""
