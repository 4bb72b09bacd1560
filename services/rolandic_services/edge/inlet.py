"""One LSL inlet, with its timestamps on this machine's clock."""

import socket
from typing import Any

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from rolandic.errors import StreamError

_CONNECT_S = 10.0
_MOST_AT_ONCE = 2048
_FOREIGN_S = 3600.0


class Inlet:
    def __init__(self, found: Any) -> None:
        self.uid: str = found.uid()
        self.name: str = found.name()
        # On one machine there is one clock, and LSL's estimate of the offset would only add noise.
        remote = found.hostname() != socket.gethostname()
        flags = pylsl.proc_clocksync if remote else pylsl.proc_none
        self._inlet = pylsl.StreamInlet(found, processing_flags=flags, as_numpy=True)
        self.foreign_offset_s: float | None = None
        """What is added to the stamps of a sender that uses a clock of its own."""
        try:
            self.info = self._inlet.info(_CONNECT_S)
            if remote:
                self._inlet.time_correction(_CONNECT_S)
        except (LslTimeoutError, LostError) as error:
            raise self._unreachable() from error

    def open(self) -> None:
        """Samples are kept from now on."""
        try:
            self._inlet.open_stream(_CONNECT_S)
        except (LslTimeoutError, LostError) as error:
            raise self._unreachable() from error

    def pull(self, wanted: int, timeout_s: float) -> tuple[np.ndarray, np.ndarray] | None:
        """All that is there once ``wanted`` samples are, or at the timeout. None if it is lost."""
        try:
            samples, times = self._inlet.pull_chunk(
                timeout_s, _MOST_AT_ONCE, min_samples=min(wanted, _MOST_AT_ONCE)
            )
        except LostError:
            return None
        if len(times):
            ahead_s = pylsl.local_clock() - times[-1]
            if self.foreign_offset_s is not None or abs(ahead_s) > _FOREIGN_S:
                # The sample that came soonest after its stamp gives the truest offset.
                self.foreign_offset_s = min(ahead_s, self.foreign_offset_s or ahead_s)
                times = times + self.foreign_offset_s
        return samples, times

    def close(self) -> None:
        self._inlet.close_stream()

    def _unreachable(self) -> StreamError:
        return StreamError(
            f"The LSL stream {self.name!r} is announced, but does not answer.",
            "Restart the program that sends it, and check that no firewall blocks it.",
        )
