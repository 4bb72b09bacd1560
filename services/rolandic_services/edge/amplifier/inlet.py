"""One LSL inlet."""

import contextlib
import socket
from typing import Any

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from rolandic import limits
from rolandic.errors import StreamError
from rolandic_services.transport import lsl

MOST_AT_ONCE = 2048

_CONNECT_S = 10.0


class Inlet:
    """With ``recover``, LSL keeps what has come when the sender ends, but does not say so."""

    def __init__(
        self, found: Any, recover: bool = True, most: int = MOST_AT_ONCE, wait_s: float = _CONNECT_S
    ) -> None:
        self.found = found
        self.name = lsl.text(found.name)
        # Before LSL sets aside any memory for it.
        limits.require_channels(found.channel_count(), f"The stream {self.name!r}")
        if found.nominal_srate() > limits.RATE_HZ:
            limits.require_rate(found.nominal_srate(), f"The stream {self.name!r}")
        self._most = most
        self._wait_s = wait_s
        # On one machine there is one clock, and LSL's estimate of the offset would only add noise.
        self._remote = lsl.text(found.hostname) != socket.gethostname()
        self._correction_s = 0.0
        self._inlet = pylsl.StreamInlet(found, recover=recover, as_numpy=True)
        try:
            self.info = self._inlet.info(wait_s)
            if self._remote:
                self._correction_s = self._inlet.time_correction(wait_s)
        except (LslTimeoutError, LostError) as error:
            raise self._unreachable() from error

    def open(self) -> None:
        """Samples are kept from now on."""
        try:
            self._inlet.open_stream(self._wait_s)
        except (LslTimeoutError, LostError) as error:
            raise self._unreachable() from error

    def pull(self, wanted: int, timeout_s: float) -> tuple[np.ndarray, np.ndarray] | None:
        """All that is there once ``wanted`` samples are, or at the timeout. None if it is lost.

        The stamps are the sender's own.
        """
        try:
            samples, stamps = self._inlet.pull_chunk(timeout_s, min(wanted, self._most))
            if len(stamps) < self._most and self._inlet.samples_available():
                more, later = self._inlet.pull_chunk(0.0, self._most - len(stamps))
                return np.concatenate([samples, more]), np.concatenate([stamps, later])
        except LostError:
            return None
        return samples, stamps

    def correction_s(self) -> float:
        """What turns a time on the sender's LSL clock into one on ours."""
        if self._remote:
            with contextlib.suppress(LslTimeoutError, LostError):
                self._correction_s = self._inlet.time_correction(0.0)
        return self._correction_s

    def close(self) -> None:
        self._inlet.close_stream()

    def _unreachable(self) -> StreamError:
        return StreamError(
            f"The LSL stream {self.name!r} is announced, but does not answer.",
            "Restart the program that sends it, and check that no firewall blocks it.",
        )
