"""The pair of LSL outlets that an amplifier and a presentation program would have."""

import math
import uuid

import numpy as np
import pylsl

from rolandic.signal.channels import Header
from rolandic_services.transport import lsl

# About as often as a good amplifier's driver delivers.
PUSH_S = 0.004


class Outlets:
    """Sample n is stamped with the time at which it is due."""

    def __init__(
        self,
        name: str,
        header: Header,
        speed: float = 1.0,
        simulated: bool = False,
        push_s: float = PUSH_S,
        length: int | None = None,
    ) -> None:
        source = f"rolandic-{uuid.uuid4().hex}"
        info = pylsl.StreamInfo(name, "EEG", len(header.labels), header.rate_hz, "float32", source)
        lsl.describe(info, header)
        lsl.mark_as_playback(info, speed, simulated, length)
        markers = pylsl.StreamInfo(lsl.markers_name(name), "Markers", 1, 0, "string", f"{source}-m")
        # Markers first: whoever finds the EEG will find them too.
        self.markers = pylsl.StreamOutlet(markers)
        self.eeg = pylsl.StreamOutlet(info)
        self.chunk = max(1, math.floor(push_s * header.rate_hz * speed))
        self._pace_hz = header.rate_hz * speed
        self._start = math.nan

    def start(self, delay_s: float = 0.0) -> None:
        self._start = pylsl.local_clock() + delay_s

    def time_of(self, sample: int) -> float:
        return self._start + sample / self._pace_hz

    def due(self, time: float) -> int:
        """How many samples are due at an LSL time."""
        return max(0, math.floor((time - self._start) * self._pace_hz) + 1)

    def push(self, first: int, samples: np.ndarray) -> None:
        times = self._start + np.arange(first, first + len(samples)) / self._pace_hz
        self.eeg.push_chunk(samples, times.tolist())

    def close(self) -> None:
        # pylsl closes an outlet when its last reference goes.
        del self.eeg, self.markers
