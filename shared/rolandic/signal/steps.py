"""When decisions fall. Time is a count of samples, never a clock."""

from fractions import Fraction

STEP_S = 0.04
MARKER_LAG_S = 0.5
"""A marker changes no output until this long after its sample, so it has that long to arrive."""


class StepGrid:
    """Step k falls when ``ceil(k × STEP_S × rate_hz)`` samples have come."""

    def __init__(self, rate_hz: float) -> None:
        # In floating point 15 × 0.04 × 160 may exceed 96, and round up to the wrong sample.
        step = Fraction(str(STEP_S)) * Fraction(rate_hz).limit_denominator(10**6)
        self._samples, self._steps = step.numerator, step.denominator

    def after(self, count: int) -> int:
        """The first step beyond ``count`` samples."""
        k = count * self._steps // self._samples + 1
        return -(-k * self._samples // self._steps)

    def between(self, first: int, last: int) -> list[int]:
        """The steps that are due once the count has gone from ``first`` to ``last``."""
        steps = []
        while (first := self.after(first)) <= last:
            steps.append(first)
        return steps
