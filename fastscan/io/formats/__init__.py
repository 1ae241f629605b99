"""Stage 3, formats: one file each, listed in `registry`."""
