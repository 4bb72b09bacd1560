import math
from fractions import Fraction

import pytest

from rolandic.signal.steps import StepGrid


@pytest.mark.parametrize("rate_hz", [128, 160, 250, 256, 500, 512.5, 2048])
def test_step_k_falls_on_the_ceiling_of_its_time_even_after_hours(rate_hz):
    for first in (1, 10**6):
        steps = [math.ceil(k * Fraction(rate_hz) / 25) for k in range(first - 1, first + 500)]
        assert StepGrid(rate_hz).between(steps[0], steps[-1]) == steps[1:]
