"""The sweep that screens modules: the first locus is fixed, and the second steps along the genome.

With XX, YY and C a cell's sums of squares and products about zero, no pattern's LR exceeds that of a model
with each cell's own variances and correlation. So a hit needs

    sum of n_c log(XX_c YY_c - C_c^2)  <  n log(det / n^2) - least LR  +  sum of 2 n_c log n_c,

where det is the same determinant over all samples. Only C depends on both genes, and a step changes it by
the few samples that recombine. This bound is cheaper than the PA-score and lets fewer modules through, so it
goes first under either --screen, and the PA-score is taken, in float64, of what is left.

No module that passes in exact arithmetic is dropped, as the left side is only ever underestimated. Its
logarithms are (see fast_log.py), and so are the determinants. For if rounding and drift move C by at most
e, the true determinant is at least XX YY - C^2 - e (XX + YY) - 3 e^2, which exceeds (XX - d)(YY - d) - C^2
for d = 1.25 e when XX and YY are at least 10 e. Smaller ones are set to 0, and a determinant that is not
positive always passes.
"""

import math
from typing import NamedTuple

import numpy as np

from fastscan.numerics.fast_log import CLOSE_ERROR, UNITS_PER_NAT, close_log, rough_log
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import (
    LANES,
    Vector,
    broadcast,
    fma,
    joined,
    less,
    load,
    lowest_bit,
    maximum,
    negated,
    peek,
    select,
    spread,
    store,
    to_float,
    without_lowest,
)

#: Row genes whose running sums stay in registers for a whole sweep.
ROWS = 4
#: Column genes that they meet at once. Two vectors share each row gene's broadcasts, and each loop's end.
COLUMNS = 2 * LANES
#: Genes whose statistics lie together.
STRIP = LANES
#: The term of a gene pair that must not pass, and the sum of squares of a gene that must not.
NEVER, BLOCKED = -1e30, 1e15
_EPSILON = 2.0**-24
_RESTART_UPDATES = 2000

Rows = tuple[Vector, Vector, Vector, Vector]


class Path(NamedTuple):
    """The steps of the second locus. An entry is 2 * sample, plus 1 if the sample leaves call 1."""

    entries: np.ndarray  # int32: by step, then by the first locus's call; each list ends in -1
    edges: np.ndarray  # int64[2 * steps + 1]
    loci: np.ndarray  # int64[steps]
    weights: np.ndarray  # float32[steps * 4]: -n_c
    thresholds: np.ndarray  # float32[steps]: -sum of 2 n_c log n_c, in bit units
    restarts: np.ndarray  # uint8[steps]: the step starts from no samples, to end the drift
    errors: np.ndarray  # float64[steps]: e


class Genes(NamedTuple):
    """The genes of a tile, in strips. The arrays are flat, so that their strides are constants in compiled code."""

    signed: np.ndarray  # float32[strips, entries * STRIP]: scores, negated for an entry that leaves
    signed_squares: np.ndarray  # int32, likewise: their squares in whole `unit`s, which sum without drift
    unit: float
    blocked: np.ndarray  # float32[loci, genes]: BLOCKED where the marginal filter applies, else 0
    squares: np.ndarray  # float32[strips, steps * 4 * STRIP]: XX - d for each step and cell


@kernel
def plan_path(calls: np.ndarray, first: int, min_cell: int, path: Path) -> int:
    """Lay the path over the later loci that leave enough samples in every cell. Returns the number of steps."""
    own, samples = calls[first], calls.shape[1]
    ones = steps = count = updates = 0
    for sample in range(samples):
        ones += own[sample]
    for second in range(first + 1, len(calls)):
        other, last = calls[second], calls[path.loci[steps - 1] if steps else second]
        right = both = 0
        for sample in range(samples):
            right += other[sample]
            both += other[sample] & own[sample]
        sizes = samples - ones - right + both, right - both, ones - both, both
        if min(sizes) < min_cell:
            continue
        restart = steps == 0 or updates > _RESTART_UPDATES + samples
        for call in range(2):
            for sample in range(samples):
                path.entries[count] = 2 * sample + 1 - other[sample]
                count += (own[sample] == call) & (other[sample] != (0 if restart else last[sample]))
            path.entries[count] = -1
            count += 1
            path.edges[2 * steps + call + 1] = count
        longer = max(count - path.edges[2 * steps + 1], path.edges[2 * steps + 1] - path.edges[2 * steps])
        updates = longer + (0 if restart else updates)
        # No partial sum exceeds `samples`, as the scores' mean square is under 1; the rest covers other roundings.
        path.loci[steps], path.restarts[steps], path.errors[steps] = (
            second,
            restart,
            _EPSILON * samples * (updates + 64 + samples / 8),
        )
        nats = 0.0
        for cell in range(4):
            path.weights[4 * steps + cell] = -sizes[cell]
            nats += 2 * sizes[cell] * math.log(sizes[cell])
        path.thresholds[steps] = -nats * UNITS_PER_NAT
        steps += 1
    return steps


@kernel
def fill_squares(genes: Genes, path: Path, steps: int, first: int, own: np.ndarray) -> None:
    """Each gene's XX - d. As XX itself is known only to within e / 4, d is 1.5 e."""
    zero, unit = broadcast(np.int32(0)), broadcast(np.float32(genes.unit))
    for strip in range(len(genes.squares)):
        signed, table = genes.signed_squares[strip], genes.squares[strip]
        zeros = ones = left = right = zero
        for sample in range(len(own)):
            square = load(signed, 2 * sample * STRIP)
            zeros, ones = (zeros, ones + square) if own[sample] else (zeros + square, ones)
        for step in range(steps):
            if peek(path.restarts, step):
                left = right = zero
            left, right = _with_entries(signed, path, 2 * step, left), _with_entries(signed, path, 2 * step + 1, right)
            blocked = load(genes.blocked, (first, strip * STRIP)) + load(
                genes.blocked, (peek(path.loci, step), strip * STRIP)
            )
            error, cells = peek(path.errors, step), (zeros - left, left, ones - right, right)
            for cell in range(4):
                squares = to_float(cells[cell]) * unit
                small = less(squares, broadcast(np.float32(10.25 * error)))
                squares = select(small, to_float(zero), squares - broadcast(np.float32(1.5 * error)))
                store(table, (4 * step + cell) * STRIP, squares + blocked)


@inlined
def _with_entries(signed: np.ndarray, path: Path, part: int, total: Vector) -> Vector:
    index = peek(path.edges, part)
    while peek(path.entries, index) >= 0:
        total, index = total + load(signed, peek(path.entries, index) * STRIP), index + 1
    return total


class Block(NamedTuple):
    """ROWS row genes against COLUMNS column genes: strips of `Genes`, from the block's first gene on."""

    row_scores: np.ndarray
    column_scores: tuple[np.ndarray, np.ndarray]
    row_squares: np.ndarray
    column_squares: tuple[np.ndarray, np.ndarray]
    #: float32[5 * ROWS * COLUMNS]: the pairs' products where the first call is 0 and 1, their terms, and room
    #: for the running sums.
    pairs: np.ndarray


@inlined
def _pair(table: int, row: int) -> int:
    return (table * ROWS + row) * COLUMNS


@inlined
def _load_pairs(block: Block, table: int, row: int) -> Vector:
    return joined(load(block.pairs, _pair(table, row)), load(block.pairs, _pair(table, row) + LANES))


@inlined
def _load_columns(strips: tuple[np.ndarray, np.ndarray], at: int) -> Vector:
    return joined(load(strips[0], at), load(strips[1], at))


@inlined
def _everywhere(array: np.ndarray, at: int) -> Vector:
    value = broadcast(peek(array, at))
    return joined(value, value)


@inlined
def _advanced(block: Block, path: Path, part: int, sums: Rows) -> Rows:
    a, b, c, d = sums
    xs = block.row_scores
    index = peek(path.edges, part)
    # An end marker keeps LLVM from unrolling, which would only add branches to so short a loop.
    while peek(path.entries, index) >= 0:
        at, index = peek(path.entries, index) * STRIP, index + 1
        y = _load_columns(block.column_scores, at & ~STRIP)
        a, b = fma(_everywhere(xs, at), y, a), fma(_everywhere(xs, at + 1), y, b)
        c, d = fma(_everywhere(xs, at + 2), y, c), fma(_everywhere(xs, at + 3), y, d)
    return a, b, c, d


@inlined
def _determinant(block: Block, step: int, row: int, cell: int, running: Rows) -> Vector:
    """`running` are the products in cell 01 or 11. Cells 00 and 10 follow by subtraction."""
    at = (4 * step + cell) * STRIP
    c = running[row] if cell & 1 else _load_pairs(block, cell >> 1, row) - running[row]
    return fma(negated(c), c, _everywhere(block.row_squares, at + row) * _load_columns(block.column_squares, at))


@inlined
def _less_cell(block: Block, path: Path, step: int, cell: int, running: Rows, margins: Rows) -> Rows:
    """Take one cell's share of the left side from the margins. Going cell by cell keeps all in registers."""
    weight = _everywhere(path.weights, 4 * step + cell)
    return (
        fma(weight, rough_log(_determinant(block, step, 0, cell, running)), margins[0]),
        fma(weight, rough_log(_determinant(block, step, 1, cell, running)), margins[1]),
        fma(weight, rough_log(_determinant(block, step, 2, cell, running)), margins[2]),
        fma(weight, rough_log(_determinant(block, step, 3, cell, running)), margins[3]),
    )


@inlined
def _saved(block: Block, table: int) -> Rows:
    return (
        _load_pairs(block, table, 0),
        _load_pairs(block, table, 1),
        _load_pairs(block, table, 2),
        _load_pairs(block, table, 3),
    )


@kernel
def _sweep_until_pass(block: Block, path: Path, start: int, steps: int) -> int:
    """The first step from `start` at which some module passes with the rough logarithm, or `steps`."""
    left, right = _saved(block, 3), _saved(block, 4)
    zero = spread(np.float32(0), left[0])
    for step in range(start, steps):
        if peek(path.restarts, step):
            left = right = zero, zero, zero, zero
        left, right = _advanced(block, path, 2 * step, left), _advanced(block, path, 2 * step + 1, right)
        margins = _saved(block, 2)
        margins = _less_cell(block, path, step, 1, left, _less_cell(block, path, step, 0, left, margins))
        margins = _less_cell(block, path, step, 3, right, _less_cell(block, path, step, 2, right, margins))
        if less(
            _everywhere(path.thresholds, step),
            maximum(maximum(margins[0], margins[1]), maximum(margins[2], margins[3])),
        ):
            for row in range(ROWS):
                store(block.pairs, _pair(3, row), left[row])
                store(block.pairs, _pair(4, row), right[row])
            return step
    return steps


@kernel
def _sweep_block(block: Block, path: Path, steps: int, genes: tuple[int, int], found: np.ndarray, count: int) -> int:
    """List the (gene, gene, step) that pass with the rough logarithm and then with the close one."""
    step = _sweep_until_pass(block, path, 0, steps)
    while step < steps:
        for row in range(ROWS):
            margin = _load_pairs(block, 2, row)
            error = spread(np.float32(CLOSE_ERROR), margin)
            for cell in range(4):
                below = close_log(_determinant(block, step, row, cell, _saved(block, 3 + cell // 2))) - error
                margin = fma(_everywhere(path.weights, 4 * step + cell), below, margin)
            lanes = less(_everywhere(path.thresholds, step), margin)
            while lanes:
                found[count, 0], found[count, 1], found[count, 2] = genes[0] + row, genes[1] + lowest_bit(lanes), step
                count += 1
                lanes = without_lowest(lanes)
        step = _sweep_until_pass(block, path, step + 1, steps)
    return count


@kernel
def sweep(
    rows: Genes,
    columns: Genes,
    path: Path,
    steps: int,
    pair_tables: np.ndarray,
    pairs: np.ndarray,
    found: np.ndarray,
    start: int,
) -> tuple[int, int]:
    """Sweep blocks from `start` until `found` may fill. Returns the next block (or -1) and how many passed.

    `pair_tables[3, row genes, column genes]` has the first three parts of `Block.pairs` for the whole tile.
    """
    row_blocks, count = pair_tables.shape[1] // ROWS, 0
    for at in range(start, row_blocks * (pair_tables.shape[2] // COLUMNS)):
        if count + steps * ROWS * COLUMNS > len(found):
            return at, count
        row, column = at % row_blocks * ROWS, at // row_blocks * COLUMNS
        wanted = 0
        for offset in range(ROWS):
            for half in (0, LANES):
                for table in range(3):
                    store(pairs, _pair(table, offset) + half, load(pair_tables, (table, row + offset, column + half)))
                wanted |= less(broadcast(np.float32(NEVER / 2)), load(pairs, _pair(2, offset) + half))
        if wanted:
            own, other = row // STRIP, column // STRIP
            block = Block(
                rows.signed[own][row % STRIP :],
                (columns.signed[other], columns.signed[other + 1]),
                rows.squares[own][row % STRIP :],
                (columns.squares[other], columns.squares[other + 1]),
                pairs,
            )
            count = _sweep_block(block, path, steps, (row, column), found, count)
    return -1, count
