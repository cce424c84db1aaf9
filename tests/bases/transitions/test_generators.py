import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, logm
from scipy.optimize import least_squares

from valuation.analysis.verification.leung import MAN_OF_20
from valuation.bases.matrices import exponential, logarithm
from valuation.bases.transitions.generators import RepairMethod, to_intensities
from valuation.model.transitions import generator

NO_DIRECT_DEATH = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]])
seeds = st.integers(0, 2**32 - 1)


def random_intensities(seed, size, scale):
    intensities = np.random.default_rng(seed).random((size, size)) * scale * (1 - np.eye(size))
    intensities[-1] = 0
    return intensities


@given(seeds, st.integers(2, 7), st.sampled_from([1e-4, 0.1, 1, 50]))
def test_the_exponential_agrees_with_scipy(seed, size, scale):
    rates = generator(random_intensities(seed, size, scale))
    assert exponential(rates) == pytest.approx(expm(rates), abs=1e-12)


@given(seeds, st.integers(2, 7), st.sampled_from([1e-4, 0.1, 0.8]))
def test_intensities_come_back_from_their_own_matrix_unrepaired(seed, size, scale):
    intensities = random_intensities(seed, size, scale)
    embedding = to_intensities(expm(generator(intensities)))
    assert embedding.intensities == pytest.approx(intensities, abs=1e-10)
    assert not embedding.repaired


def test_the_logarithm_can_hold_a_negative_intensity():
    assert logarithm(NO_DIRECT_DEATH[None])[0, 0, 2] == pytest.approx(-0.01242, abs=5e-6)


def test_the_logarithm_gives_leungs_table_3():
    log = logarithm(MAN_OF_20[None])[0]
    entries = log[[0, 1, 2, 2, 3, 4], [1, 0, 0, 1, 2, 3]]
    printed = [0.005552, 0.163936, -0.01416, 0.177510, 0.114858, 0.054325]
    assert entries == pytest.approx(printed, abs=5e-6)
    assert log == pytest.approx(logm(MAN_OF_20), abs=1e-13)


def test_the_nearest_repair_beats_zeroing_and_leungs_table_7():
    distances = {method: to_intensities(MAN_OF_20, method).distance for method in RepairMethod}
    assert distances[RepairMethod.ZEROING] == pytest.approx(0.022054, abs=5e-7)
    assert distances[RepairMethod.NEAREST] == pytest.approx(0.017314, abs=5e-7)
    assert distances[RepairMethod.NEAREST] < min(0.017359, distances[RepairMethod.WEIGHTED])


def test_the_weighted_repair_shares_the_negative_part_in_proportion():
    stay, enter, die = logm(NO_DIRECT_DEATH)[0]
    repaired = to_intensities(NO_DIRECT_DEATH, RepairMethod.WEIGHTED).intensities
    assert repaired[0] == pytest.approx([0, enter + die * enter / (enter - stay), 0])


@pytest.mark.parametrize("method", RepairMethod)
def test_no_repair_invents_a_recovery(method):
    embedding = to_intensities(NO_DIRECT_DEATH, method)
    assert embedding.repaired
    assert (embedding.intensities >= 0).all()
    assert not np.tril(embedding.intensities).any()


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.05, 0.2]))
def test_the_nearest_repair_is_as_near_as_scipys_optimum(seed, scale):
    moves = random_intensities(seed, 4, scale)
    moves[0, 2] = moves[2, 0] = 0
    matrix = np.eye(4) + generator(moves)
    free = ~np.eye(4, dtype=bool) & (np.arange(4) < 3)[:, None]

    def residuals(values):
        trial = np.zeros((4, 4))
        trial[free] = values
        return (expm(generator(trial)) - matrix).ravel()

    best = least_squares(residuals, moves[free] + 1e-3, bounds=(0, np.inf), gtol=1e-14)
    assert to_intensities(matrix).distance <= np.linalg.norm(best.fun) * (1 + 1e-6)


@pytest.mark.parametrize("years", [2, 5])
def test_a_matrix_over_several_years_gives_yearly_intensities(years):
    intensities = random_intensities(1, 4, 0.1)
    embedding = to_intensities(expm(years * generator(intensities)), years=years)
    assert embedding.intensities == pytest.approx(intensities, abs=1e-11)


def test_a_certain_death_in_one_state_leaves_the_others_exact():
    embedding = to_intensities(np.array([[0.7, 0, 0.3], [0, 0, 1], [0, 0, 1]]))
    assert embedding.intensities[:2, 2] == pytest.approx([-np.log(0.7), 50])
    assert embedding.certain.tolist() == [False, True, False]


def test_a_matrix_with_no_real_logarithm_has_no_intensities():
    swapping = np.array([[0.2, 0.7, 0.1], [0.7, 0.2, 0.1], [0, 0, 1]])
    assert np.isnan(to_intensities(swapping).intensities).all()
