"""Weighted points laid out on vector lanes: a row for each variable, a column for each point.

A narrow stack gives each lane a run of its own, and works on a block of WIDTH runs at once. A
wide one is *folded*: it holds one run, deals its columns out over the lanes, and has every sum
repeated in all of them. Only this module knows which. Lanes of different runs never mix, so a
run's result does not depend on its company.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .jit import internal, kernel, step
from .lanes import WIDTH, LaneArray, Lanes, across, floats, grouped, room, splat

_FOLD_BEYOND = 100  # columns; about where a block of runs outgrows the first-level cache

Block = tuple[int, int]  # the first run, and how many there are


class Stack(NamedTuple):
    """The last of the `rows` holds the weights. `lower` and `pivots` receive the factor."""

    rows: LaneArray
    lower: LaneArray
    pivots: LaneArray
    folded: bool


@internal
def zeros(height: int, width: int) -> LaneArray:
    """An array of Lanes."""
    size = height * width * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -np.int64(memory.ctypes.data // 8) % WIDTH
    return grouped(memory[start : start + size].reshape((height, width, WIDTH)))


@internal
def new_stack(height: int, weights: Array, extra: int) -> tuple[Stack, int]:
    """A stack for points with these weights, and the first of `extra` more columns."""
    count = len(weights)
    folded = count + extra > _FOLD_BEYOND
    first = count + -count % WIDTH if folded else count
    rows = zeros(height + 1, -(-(first + extra) // WIDTH) if folded else first + extra)
    stack = Stack(rows, zeros(height, height), zeros(1, height)[0], folded)
    for c in range(count):
        if folded:
            floats(rows[height])[c] = weights[c]
        else:
            rows[height, c] = weights[c]
    return stack, first


@step
def block_size(stack: Stack) -> int:
    """How many runs the stack holds at once."""
    return 1 if stack.folded else WIDTH


@step
def span(stack: Stack, columns: int) -> int:
    """How many items of a row hold this many columns."""
    return -(-columns // WIDTH) if stack.folded else columns


@step
def put(stack: Stack, i: int, column: int, value: Lanes) -> None:
    """Set one column of row i, or for i = -1 its weight."""
    if stack.folded:
        held = room(1)
        held[0] = value
        floats(stack.rows[i])[column] = floats(held)[0]
    else:
        stack.rows[i, column] = value


@step
def fill(stack: Stack, first: int, deviations: Array, block: Block) -> None:
    """Load the rows from `first` on with `deviations` (runs, variables, points) and then zeros."""
    _, height, count = deviations.shape
    for i in range(height):
        row = stack.rows[first + i]
        row[span(stack, count) - 1 :] = 0.0
        if stack.folded:
            _copy(deviations[block[0], i], floats(row))
        else:
            _deal(floats(deviations[0, i]), height * count, count, block, floats(row))


@kernel
def _copy(source: Array, target: Array) -> None:
    """A long loop, so it is compiled apart to be vectorised."""
    for c in range(len(source)):
        target[c] = source[c]


@step
def _deal(source: Array, stride: int, count: int, block: Block, target: Array) -> None:
    """Spare lanes repeat the last run."""
    for lane in range(WIDTH):
        start = stride * (block[0] + min(lane, block[1] - 1))
        for k in range(count):
            target[WIDTH * k + lane] = source[start + k]


@step
def gather(source: Array, block: Block, target: LaneArray) -> None:
    """Copy each run's part of a contiguous array into its lane."""
    count = source.size // len(source)
    _deal(floats(source), count, count, block, floats(target))


@step
def scatter(source: LaneArray, block: Block, target: Array) -> None:
    """The reverse of `gather`."""
    count = target.size // len(target)
    for lane in range(block[1]):
        for k in range(count):
            floats(target)[count * (block[0] + lane) + k] = floats(source)[WIDTH * k + lane]


@step
def inner(stack: Stack, i: int, j: int, columns: int) -> Lanes:
    """The weighted inner product of two rows over their first columns."""
    a, b, weights, total = stack.rows[i], stack.rows[j], stack.rows[-1], splat(0.0)
    for c in range(span(stack, columns)):
        total += a[c] * (b[c] * weights[c])
    return across(total) if stack.folded else total


@step
def add_row(stack: Stack, i: int, share: Lanes, j: int, columns: int) -> None:
    """Add a multiple of row j to row i."""
    a, b = stack.rows[i], stack.rows[j]
    for c in range(span(stack, columns)):
        a[c] += share * b[c]


@step
def sweep(stack: Stack, i: int, share: Lanes, k: int, columns: int) -> Lanes:
    """In one pass, take a multiple of row k from row i and give its product with row k + 1."""
    a, b, following, weights = stack.rows[i], stack.rows[k], stack.rows[k + 1], stack.rows[-1]
    total = splat(0.0)
    for c in range(span(stack, columns)):
        a[c] = value = a[c] - share * b[c]
        total += value * (following[c] * weights[c])
    return across(total) if stack.folded else total


@step
def weighted_sum(stack: Stack, i: int, columns: int) -> Lanes:
    """Of the first columns of row i."""
    total = splat(0.0)
    for c in range(span(stack, columns)):
        total += stack.rows[i, c] * stack.rows[-1, c]
    return across(total) if stack.folded else total
