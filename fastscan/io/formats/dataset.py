"""Any 2-D dataset of somebody else's Zarr or HDF5 file, as a matrix or as dosages."""

from collections.abc import Iterator

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Block
from fastscan.io.contents.dosages import named_variants
from fastscan.io.contents.genotypes import InContainer
from fastscan.io.contents.matrix import Matrix, blockwise, check_shape, checked_features, checked_samples
from fastscan.io.contents.variants import Variants
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.recognition.orientation import samples_are_rows
from fastscan.io.text.containers import Container
from fastscan.io.text.files import absolute, name_of, split_member
from fastscan.io.text.names import read_labels
from fastscan.io.text.settings import Reading
from fastscan.messages import log
from fastscan.numerics.bits import row_blocks


def dataset_layout(container: Container, dataset: str, settings: Reading) -> tuple[list[str] | None, list[str], bool]:
    """Feature names if given, sample IDs, and whether samples are the rows of a foreign dataset."""
    axes, text = settings.axes, settings.text
    name, array = f"{container.name}::{dataset}", container.array(dataset)
    if len(array.shape) != 2 or array.dtype.kind not in "biuf":
        raise InputError(f"{name} is {array.dtype} of shape {array.shape}. Give a 2-D dataset of numbers.")
    container.report_absent_chunks(dataset)
    missing, scale, offset = container.coding(dataset)
    if missing:
        log.info(f"{name}: as it declares, {' and '.join(f'{value:g}' for value in missing)} is missing.")
    if (scale, offset) != (1, 0):
        log.info(f"{name}: as it declares, values are multiplied by {scale:g}, and {offset:g} is added.")
    features = None if axes.feature_labels is None else read_labels(axes.feature_labels, text)
    if axes.sample_labels is None:
        turned = samples_are_rows(name, "", (), (), (), axes.samples_in)
        log.warning(f"{name}: without --sample-labels, the samples are named by their numbers from 0.")
        samples = [str(number) for number in range(array.shape[not turned])]
    else:
        samples = checked_samples(read_labels(axes.sample_labels, text), name_of(axes.sample_labels))
        fits = [length == len(samples) for length in array.shape]
        if all(fits) and axes.samples_in is None:
            raise InputError(f"{name} is square, so its labels cannot show where the samples are. Give --samples-in.")
        turned = axes.samples_in == "rows" if axes.samples_in else fits[0]
    for option, labels, length in (
        ("sample", samples, array.shape[not turned]),
        ("feature", features, array.shape[turned]),
    ):
        if labels is not None and len(labels) != length:
            raise InputError(
                f"{name} has shape {array.shape}, but --{option}-labels has {len(labels):,} names. Give one for "
                f"each {option}."
            )
    return features, samples, turned


def describe(look: Look) -> Description | None:
    if look.container is None or look.dataset is None:
        return None
    return Description(look, f"{look.container.format} dataset", "certain", "its name has the form FILE::/dataset")


def read(found: Description) -> Matrix:
    container, dataset = found.look.container, found.look.dataset
    assert container is not None and dataset is not None
    check_shape(container.array(dataset).shape, f"{container.name}::{dataset}")
    names, samples, turned = dataset_layout(container, dataset, found.look.reading)
    name, count = f"{container.name}::{dataset}", container.array(dataset).shape[turned]
    slices = row_blocks(count, len(samples))

    def block(index: int) -> np.ndarray:
        values = container.numbers(dataset, (slice(None), slices[index]) if turned else slices[index]).astype(float)
        return values.T if turned else values

    features = checked_features(names or [str(number) for number in range(count)], name)
    take = blockwise(block, [rows.stop - rows.start for rows in slices])
    return Matrix(name, f"{container.format} dataset", np.array(features, object), np.array(samples, object), take)


class DatasetDosages(InContainer):
    """Negative values, such as -1, -9 and -127, are missing."""

    has_calls, has_dosages = False, True

    def __init__(self, found: Description) -> None:
        assert found.look.container is not None
        source, self.container = absolute(found.look.source), found.look.container
        self.file, dataset = split_member(source)
        self.name, self._dataset, self.format = source, dataset or "/", f"{self.container.format} dataset"
        self._names, samples, self._turned = dataset_layout(self.container, self._dataset, found.look.reading)
        array = self.container.array(self._dataset)
        self.samples, self.extent = np.array(samples, object), array.shape[self._turned]
        self.step = min(array.chunks[self._turned], max(40_000_000 // len(samples), 1)) if array.chunks else 1
        log.info(f"{source}: values are dosages from 0 to 2; NaN and negative ones are missing.")

    def variants(self, start: int, stop: int) -> Variants:
        return named_variants(start, self._names[start:stop] if self._names else list(map(str, range(start, stop))))

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        sites = slice(start, stop)
        values = self.container.numbers(self._dataset, (slice(None), sites) if self._turned else sites)
        values = np.ascontiguousarray(values.T if self._turned else values)
        values[values < 0] = np.nan
        yield Block.of_dosages(self.variants(start, stop), values, self.name)


FORMAT = Format("matrix", describe, read)
