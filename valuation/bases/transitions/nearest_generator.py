"""The valid intensities Q with the least ‖P − exp Q‖, for a stack of matrices at once."""

import numpy as np

from valuation.bases.matrices import exponential
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.transitions import generator

MOST_STEPS = 100
SETTLED = 1e-9
MOST_JACOBIAN_ENTRIES = 1_000_000
# Boole's rule on 16 intervals of [0, 1].
QUADRATURE = np.array([7, *[32, 12, 32, 14] * 3, 32, 12, 32, 7]) / 360


def nearest_generator(matrices: FloatArray, start: FloatArray, free: BoolArray) -> FloatArray:
    """Intensities (k, from, to) at least as near as `start`, moving only the `free` entries."""
    result = start.copy()
    chunk = max(1, MOST_JACOBIAN_ENTRIES // matrices.shape[-1] ** 4)
    for first in range(0, len(matrices), chunk):
        part = slice(first, first + chunk)
        result[part] = _descend(matrices[part], start[part], free[part])
    return result


def _descend(matrices: FloatArray, start: FloatArray, free: BoolArray) -> FloatArray:
    """Levenberg-Marquardt steps, projected on the bound at 0."""
    origins, targets = np.nonzero(free.any(axis=0))
    best = start.copy()
    residuals = _residuals(matrices, best)
    damping = np.full(len(best), 1e-9)
    going = np.arange(len(best))
    for _ in range(MOST_STEPS):
        trial = best[going]
        rates = trial[:, origins, targets]
        jacobian = _jacobian(trial, origins, targets)
        gradient = (jacobian @ residuals[going, :, None])[..., 0]
        movable = free[going][:, origins, targets] & ((rates > 0) | (gradient < 0))
        jacobian *= movable[..., None]
        normal = jacobian @ jacobian.mT
        scale = np.diagonal(normal, axis1=1, axis2=2)
        normal = normal + np.eye(len(origins)) * (damping[going, None] * scale + 1e-30)[:, None]
        step = np.linalg.solve(normal, -(gradient * movable)[..., None])[..., 0]
        trial[:, origins, targets] = np.maximum(rates + step, 0.0)
        tried = _residuals(matrices[going], trial)
        before, after = (np.linalg.norm(each, axis=1) for each in (residuals[going], tried))
        better = after < before
        best[going[better]], residuals[going[better]] = trial[better], tried[better]
        damping[going] = np.where(better, damping[going] / 10, damping[going] * 1000)
        going = going[np.abs(before - after) > SETTLED * before + 1e-16]
        if not going.size:
            break
    return best


def _residuals(matrices: FloatArray, intensities: FloatArray) -> FloatArray:
    return (exponential(generator(intensities)) - matrices).reshape(len(matrices), -1)


def _jacobian(intensities: FloatArray, origins: IntArray, targets: IntArray) -> FloatArray:
    """(k, move, n²): the change in exp Q for a change E in Q is ∫ exp(sQ)·E·exp((1 − s)Q) ds."""
    count, size, _ = intensities.shape
    step = exponential(generator(intensities) / (len(QUADRATURE) - 1))
    powers = np.empty((len(QUADRATURE), count, size, size))
    powers[0] = np.eye(size)
    for node in range(1, len(QUADRATURE)):
        powers[node] = powers[node - 1] @ step
    flat = powers.reshape(len(QUADRATURE), count, -1).transpose(1, 0, 2)
    products = (flat.mT * QUADRATURE) @ np.ascontiguousarray(flat[:, ::-1])
    by_entry = products.reshape(count, size, size, size, size).transpose(0, 2, 3, 1, 4)
    changes: FloatArray = by_entry[:, origins, targets] - by_entry[:, origins, origins]
    return changes.reshape(count, len(origins), -1)
