"""A *path* is a square matrix that leads from one moment of a life to a later one.

Its first rows and columns are the discounted chances of going from one status to another. Each leg
that is paid continuously has one more column: what it pays on the way, in the prices of the way's
end. Rows are padded with 0, to a multiple of four.
"""

import math

from valuation.engine.jit.compiled import inlined, part
from valuation.engine.jit.fours import four, plus_product, read, write
from valuation.model.arrays import FloatArray

#: A day's Taylor series stops at a term this small. If it takes more terms, the path is NaN.
_TRUNCATION, _MOST_TERMS = 1e-15, 20
#: Few stay in some statuses for long. If tracing a life back takes a greater factor than this,
#: rounding would show, and so it is NaN.
_GREATEST_FACTOR = 1e6


@inlined
def padded(size: int) -> int:
    return size + -size % 4


@part
def multiply(left: FloatArray, right: FloatArray, product: FloatArray) -> None:
    runs = right.shape[1] >> 2
    for row in range(len(product)):
        for run in range(runs):
            value = four(0.0)
            for inner in range(len(right)):
                value = plus_product(value, four(left[row, inner]), read(right, inner * runs + run))
            write(product, row * runs + run, value)


@part
def set_diagonal(matrix: FloatArray, number: float) -> None:
    for run in range(matrix.size >> 2):
        write(matrix, run, four(0.0))
    for row in range(len(matrix)):
        matrix[row, row] = number


@part
def set_exponential(
    generator: FloatArray, statuses: int, years: float, path: FloatArray, work: FloatArray
) -> None:
    """The chances alone decide the terms taken, so that no leg's value depends on the others."""
    set_diagonal(path, 1.0)
    set_diagonal(work[0], 1.0)
    factor = 1.0
    for power in range(1, _MOST_TERMS):
        term, left, factor = work[power & 1], 0.0, factor * years / power
        multiply(work[1 - (power & 1)], generator, term)
        for run in range(path.size >> 2):
            write(path, run, plus_product(read(path, run), read(term, run), four(factor)))
        for row in range(statuses):
            for column in range(statuses):
                left += abs(term[row, column])
        if not left * factor > _TRUNCATION:
            return
    set_diagonal(path, math.nan)


@part
def set_inverse(path: FloatArray, statuses: int, inverse: FloatArray, work: FloatArray) -> None:
    """By the elimination of Gauss and Jordan."""
    size, runs = len(path), path.shape[1] >> 2
    set_diagonal(inverse, 1.0)
    for run in range(size * runs):
        write(work, run, read(path, run))
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, statuses):
            best = row if abs(work[row, pivot]) > abs(work[best, pivot]) else best
        scale = four(1 / work[best, pivot])
        for matrix in (work, inverse):
            for run in range(runs):
                swapped = plus_product(four(0.0), read(matrix, best * runs + run), scale)
                write(matrix, best * runs + run, read(matrix, pivot * runs + run))
                write(matrix, pivot * runs + run, swapped)
        for row in range(size):
            factor = -work[row, pivot] * (row != pivot)
            for run in range(runs if factor else 0):
                at, of = row * runs + run, pivot * runs + run
                write(work, at, plus_product(read(work, at), read(work, of), four(factor)))
                write(inverse, at, plus_product(read(inverse, at), read(inverse, of), four(factor)))
    for row in range(statuses):
        for column in range(statuses):
            if abs(inverse[row, column]) > _GREATEST_FACTOR:
                inverse[row, column] = math.nan
