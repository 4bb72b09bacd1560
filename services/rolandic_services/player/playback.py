"""Plays a recording once, at its own pace or a multiple of it."""

import threading
from collections import deque
from collections.abc import Callable

from pylsl import local_clock

from rolandic.files.recording import Recording
from rolandic.signal.steps import MARKER_LAG_S
from rolandic_services.player.outlets import PUSH_S, Outlets

_MOST_AT_ONCE = 2000


class Playback:
    """The streams exist from construction until ``close``."""

    def __init__(self, recording: Recording, name: str, speed: float) -> None:
        self.outlets = Outlets(
            name, recording.header, speed, recording.simulated, length=len(recording.samples)
        )
        self.played = 0
        self._recording = recording
        # Sent ahead of time, a marker has as long to arrive at any speed as in real time.
        self._marker_lead_s = MARKER_LAG_S * max(0.0, 1 - 1 / speed)

    def play(self, stop: threading.Event, allowed: Callable[[], int] | None = None) -> None:
        """``allowed`` says how many samples the listener can take so far."""
        outlets, samples = self.outlets, self._recording.samples
        markers = deque(self._recording.annotations)
        outlets.start(self._marker_lead_s)
        while self.played < len(samples) and not stop.is_set():
            now = local_clock()
            while markers and outlets.time_of(markers[0].sample) <= now + self._marker_lead_s:
                marker = markers.popleft()
                outlets.markers.push_sample([marker.text], outlets.time_of(marker.sample))
            due = outlets.due(now) // outlets.chunk * outlets.chunk
            limit = len(samples) if allowed is None else min(len(samples), allowed())
            end = min(due, limit, self.played + _MOST_AT_ONCE)
            if end > self.played:
                outlets.push(self.played, samples[self.played : end])
                self.played = end
            if self.played >= due:
                stop.wait(min(0.05, outlets.time_of(due + outlets.chunk - 1) - local_clock()))
            elif self.played >= limit:
                stop.wait(PUSH_S)

    def close(self) -> None:
        self.outlets.close()
