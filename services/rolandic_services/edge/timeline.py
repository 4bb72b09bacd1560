"""What the samples' timestamps tell: where signal was lost, and on which sample a marker falls."""

import bisect
from collections import deque
from dataclasses import dataclass

import numpy as np

_RESTART_S = 1.0
_JITTERY_TOLERANCE_S = 0.1
_REGULAR_AFTER = 100
_HISTORY_S = 30.0


@dataclass(frozen=True)
class Break:
    index: int
    """Within the chunk: the first sample after the break."""
    lost_s: float
    restart: bool


class Timeline:
    def __init__(self, rate_hz: float, speed: float = 1.0) -> None:
        self.count = 0
        self._period_s = 1 / (rate_hz * speed)
        self._speed = speed
        self._history = round(_HISTORY_S * rate_hz)
        self._chunks: deque[tuple[int, np.ndarray]] = deque()
        self._latest: float | None = None
        self._regular = 0
        """For how many samples no stamp has come early. Only uneven stamping makes one early."""

    def add(self, times: np.ndarray) -> list[Break]:
        """Take a chunk's timestamps, and tell where the signal broke off within or before it."""
        before = times[0] - self._period_s if self._latest is None else self._latest
        excess = np.diff(times, prepend=before) - self._period_s
        odd = np.flatnonzero(np.abs(excess) > 0.5 * self._period_s)
        breaks, judged = [], 0
        for index in odd.tolist():
            self._regular += index - judged
            judged = index + 1
            if found := self._judge(index, float(excess[index])):
                breaks.append(found)
        self._regular += len(times) - judged
        self._latest = float(times[-1])
        self._chunks.append((self.count, times))
        self.count += len(times)
        while self._chunks[0][0] + len(self._chunks[0][1]) < self.count - self._history:
            self._chunks.popleft()
        return breaks

    def _judge(self, index: int, excess_s: float) -> Break | None:
        if abs(excess_s) > _RESTART_S:
            if excess_s < 0:
                self._chunks.clear()
            return Break(index, max(0.0, excess_s) * self._speed, restart=True)
        # Among even stamps one missing sample shows. Among bunched ones only a long pause does.
        lost = excess_s > (0.0 if self._regular >= _REGULAR_AFTER else _JITTERY_TOLERANCE_S)
        if lost:
            return Break(index, excess_s * self._speed, restart=False)
        self._regular = 0 if excess_s > 0 else -10 * _REGULAR_AFTER
        return None

    def has_reached(self, time: float) -> bool:
        return self._latest is not None and time <= self._latest + 0.5 * self._period_s

    def sample_at(self, time: float) -> int | None:
        """The sample nearest to a time that has been reached; None if it is before all known."""
        wanted = time - 0.5 * self._period_s
        if wanted < self._chunks[0][1][0] - self._period_s:
            return None
        first, times = self._chunks[
            min(len(self._chunks) - 1, bisect.bisect_left(self._chunks, wanted, key=_last_time))
        ]
        return first + int(np.argmax(times >= min(wanted, times.max())))


def _last_time(chunk: tuple[int, np.ndarray]) -> float:
    return float(chunk[1][-1])
