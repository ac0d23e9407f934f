"""Each kernel leaves the joint distribution unchanged, and the test sees it when one does not.

These are quick forms of `validation/invariance.py`, which explains the method.
"""

import pytest

from validation.invariance import ERRORS, KERNELS, Z_LIMIT, largest_z
from validation.invariance_cases import CASES, DRIFTING

# It takes this many draws to see every planted error.
DRAWS = 2000


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_leaves_the_joint_distribution_unchanged(kernel):
    assert largest_z(DRIFTING, kernel, draws=DRAWS, seed=1) < Z_LIMIT


@pytest.mark.parametrize("case", [case for case in CASES if case != DRIFTING])
def test_so_does_a_whole_iteration_on_every_other_model(case):
    assert largest_z(case, "whole iteration", draws=1200, seed=1) < Z_LIMIT


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: error.__name__)
def test_a_planted_error_is_caught(error):
    with error():
        assert largest_z(*ERRORS[error], draws=DRAWS, seed=1) > Z_LIMIT
