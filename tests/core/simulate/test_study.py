import numpy as np
import pytest

from mvlsw import InputError
from mvlsw.simulate import study_signal, study_training, switching_process


def test_the_gaussian_classes_have_their_covariances():
    x = switching_process("gaussian", [0] * 20000 + [1] * 20000, seed=0)
    np.testing.assert_allclose(np.cov(x[:20000].T)[2], [0.3, 0.7, 1], atol=0.04)
    np.testing.assert_allclose(np.cov(x[20000:].T)[1], [0.6, 1, -0.4], atol=0.04)


def test_the_moving_average_has_its_last_matrix_as_covariance_at_lag_two():
    x = switching_process("vma", [1] * 100_000, seed=0)
    expected = [[1, 0.9, -0.3], [0.9, 1, 0], [-0.3, 0, 1]]
    np.testing.assert_allclose(x[2:].T @ x[:-2] / len(x), expected, atol=0.08)
    np.testing.assert_allclose(x[3:].T @ x[:-3] / len(x), 0, atol=0.08)


def test_regression_recovers_the_autoregression():
    x = switching_process("var", [2] * 30000, seed=0)
    weights = np.linalg.lstsq(np.hstack([x[1:-1], x[:-2]]), x[2:])[0].T
    np.testing.assert_allclose(weights[2], [0.4, 0, -0.5, -0.2, 0, -0.3], atol=0.04)


@pytest.mark.parametrize(
    ("scenario", "length", "changes"), [(1, 1024, 9), (2, 1024, 5), (3, 2048, 6)]
)
def test_the_scenarios(scenario, length, changes):
    for seed in range(5):
        x, labels = study_signal("gaussian", scenario, seed)
        assert (len(x), np.count_nonzero(np.diff(labels))) == (length, changes)


def test_a_seed_fixes_the_training_signals():
    first, again, other = (study_training("vma", seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        (switching_process, ("arma", [0])),
        (switching_process, ("var", [3])),
        (study_signal, ("var", 4)),
    ],
)
def test_bad_arguments_are_refused(call, arguments):
    with pytest.raises(InputError):
        call(*arguments)
