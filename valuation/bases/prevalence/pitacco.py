"""One-year matrices that keep a population stationary (Pitacco; with recovery, Rickayzen-Walsh)."""

import numpy as np

from valuation.bases.prevalence.population import Population, with_active
from valuation.model.arrays import FloatArray


def stationary_matrices(population: Population) -> FloatArray:
    """(sex, year, age, from, to), unchecked: an impossible basis has entries below 0."""
    return annual_matrices(population, solve_incidence(population))


def solve_incidence(population: Population) -> FloatArray:
    """The chances (sex, year, age, grade) that an active life enters each grade.

    They are found from the worst grade down, as a grade's exits to worse ones must be known first.
    """
    now = population.shares[:, :, :-1]
    later = population.shares[:, :, 1:] * (1 - population.general[..., None])
    exposed = with_active(now)[..., :1] + now @ population.worsening
    recovering = now * population.recovery
    missing = later - now * (1 - population.dependent) + recovering
    missing[..., :-1] -= recovering[..., 1:]
    incidence = np.zeros_like(missing)
    with np.errstate(divide="ignore", invalid="ignore"):
        for grade in reversed(range(incidence.shape[-1])):
            worsened = now[..., grade] * (incidence @ population.worsening[grade])
            incidence[..., grade] = (missing[..., grade] + worsened) / exposed[..., grade]
    return incidence


def annual_matrices(population: Population, incidence: FloatArray) -> FloatArray:
    """The matrices of an incidence. The active die at the rate that leaves the population's q."""
    lives = with_active(population.shares[:, :, :-1])
    deaths = population.general - (lives[..., 1:] * population.dependent).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        active = deaths / lives[..., 0]
        death = np.concatenate([active[..., None], population.dependent], axis=-1)
        moves = population.moves(incidence, population.recovery, death)
        matrices = with_staying(moves)
    matrices[population.general == 1] = np.eye(moves.shape[-1])[-1]
    return matrices


def with_staying(moves: FloatArray) -> FloatArray:
    """Probabilities (..., from, to) with the diagonal that makes each row sum to 1."""
    identity = np.eye(moves.shape[-1], dtype=bool)
    leaving = np.where(identity, 0.0, moves).sum(axis=-1, keepdims=True)
    return np.where(identity, 1 - leaving, moves)
