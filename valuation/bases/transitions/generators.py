"""From transition matrices to valid intensities: the logarithm and its three repairs."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from valuation.bases.matrices import exponential, logarithm, reachable
from valuation.bases.transitions.nearest_generator import nearest_generator
from valuation.model.arrays import BoolArray, FloatArray
from valuation.model.transitions import generator

CERTAIN_DEATH_FORCE = 50.0
ROUNDING = 1e-12


class RepairMethod(StrEnum):
    """What to do where the logarithm of a matrix holds a negative intensity."""

    NEAREST = "nearest"
    ZEROING = "zeroing"
    WEIGHTED = "weighted"


@dataclass(frozen=True, eq=False)
class Embedding:
    """Constant intensities for each of a stack of matrices, and how well they give it back.

    `intensities` is (..., from, to), a year, with a zero diagonal; NaN where the matrix has no real
    logarithm. `distance` is (...): the Frobenius norm of P − exp(years·Q). `repaired` (...) marks
    the logarithms that held a negative intensity, and `certain` (..., from) the states whose
    certain death became `CERTAIN_DEATH_FORCE`.
    """

    intensities: FloatArray
    distance: FloatArray
    repaired: BoolArray
    certain: BoolArray


def to_intensities(
    matrices: FloatArray, method: RepairMethod = RepairMethod.NEAREST, years: float = 1
) -> Embedding:
    """Intensities for matrices (..., from, to) over `years`, whose last state is death.

    A move that no chain of the matrix's moves makes possible, such as a recovery, stays at 0.

    >>> matrix = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]])
    >>> bool(to_intensities(matrix).repaired)
    True
    """
    size = matrices.shape[-1]
    stack = matrices.reshape(-1, size, size)
    certain = (stack[..., -1] >= 1) & (np.arange(size) < size - 1)
    whole = np.zeros_like(stack)
    whole[..., -1] = certain * CERTAIN_DEATH_FORCE
    repaired = np.zeros(len(stack), dtype=bool)
    known = np.isfinite(stack).all(axis=(1, 2))
    whole[~known] = np.nan
    open_ = known & ~certain[:, :-1].all(axis=1)
    distinct, copies = np.unique(stack[open_], axis=0, return_inverse=True)
    solved, mended = _embed(distinct, method)
    whole[open_], repaired[open_] = solved[copies.ravel()], mended[copies.ravel()]
    distance = np.linalg.norm(stack - exponential(generator(whole)), axis=(1, 2))
    intensities = whole / years
    intensities[..., -1][certain] = CERTAIN_DEATH_FORCE
    return Embedding(
        intensities.reshape(matrices.shape),
        distance.reshape(matrices.shape[:-2]),
        repaired.reshape(matrices.shape[:-2]),
        certain.reshape(matrices.shape[:-1]),
    )


def _embed(stack: FloatArray, method: RepairMethod) -> tuple[FloatArray, BoolArray]:
    """Intensities over the matrices' own period, and which of them needed a repair."""
    identity = np.eye(stack.shape[-1])
    certain = (stack[..., -1:] >= 1) & (identity[:, -1:] == 0)
    free = reachable(stack) & ~certain
    logs = logarithm(stack + certain * identity * np.exp(-CERTAIN_DEATH_FORCE))
    logs = logs * free + certain * identity[-1] * CERTAIN_DEATH_FORCE
    negative = (logs < -ROUNDING).any(axis=(1, 2))
    intensities = np.maximum(logs, 0.0)
    if method is RepairMethod.WEIGHTED:
        intensities[negative] = _weighted(logs[negative])
    elif method is RepairMethod.NEAREST:
        intensities[negative] = nearest_generator(
            stack[negative], intensities[negative], free[negative]
        )
    return intensities, negative


def _weighted(logs: FloatArray) -> FloatArray:
    """Israel, Rosenthal and Wei (2001): a row's other entries share its negative part."""
    kept = np.maximum(logs, 0.0)
    deficit = (kept - logs).sum(axis=-1, keepdims=True)
    gross = np.abs(logs.sum(axis=-1, keepdims=True)) + kept.sum(axis=-1, keepdims=True)
    shared: FloatArray = kept * (1 - deficit / np.where(gross > 0, gross, 1.0))
    return shared
