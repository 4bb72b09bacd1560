"""Reads a lab's EEG and marker streams into a sink."""

import threading
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from rolandic.events import marker_text
from rolandic.signal.channels import Header, relabel
from rolandic.signal.units import settle_units
from rolandic.stream.messages import Marker
from rolandic_services import lsl
from rolandic_services.edge import discovery
from rolandic_services.edge.inlet import Inlet
from rolandic_services.edge.job import Source
from rolandic_services.edge.timeline import Timeline

_PULL_S = 0.1
_SILENT_S = 1.5
_UNIT_SAMPLE_S = 0.5


class Sink(Protocol):
    """Where the signal goes. A marker's sample counts from the acquisition's first."""

    @property
    def wanted(self) -> int: ...
    def segment(self, header: Header) -> None: ...
    def samples(self, samples: np.ndarray, times: np.ndarray) -> None: ...
    def marker(self, marker: Marker) -> None: ...
    def gap(self, lost_s: float) -> None: ...


class Acquisition:
    """Finds the streams at construction. ``note`` is told what the operator should know."""

    def __init__(self, source: Source, stop: threading.Event, note: Callable[[str], None]) -> None:
        self._source = source
        self._note = note
        found = discovery.find(source.name, source.wait_s, stop, eeg=True)
        markers = None
        if source.markers:
            markers = discovery.find(source.markers, source.wait_s, stop, eeg=False)
        elif source.markers is None:
            markers, why_none = discovery.markers_for(found, discovery.visible())
            if why_none:
                note(why_none)
        self._markers = Inlet(markers) if markers else None
        self._eeg = Inlet(found)
        self._speed = lsl.playback_speed(self._eeg.info)
        self.simulated = lsl.is_simulated(self._eeg.info)
        self.name = self._eeg.name
        self.header = self._read_header()
        self._timeline = Timeline(self.header.rate_hz, self._speed or 1.0)
        self._opening: list[tuple[np.ndarray, np.ndarray]] | None = []
        self._early_markers: list[tuple[float, str]] = []
        self._heard_at = time.monotonic()
        self._told_of_clock = False
        self.ended = False

    @property
    def markers_name(self) -> str | None:
        return self._markers.name if self._markers else None

    def _read_header(self) -> Header:
        return relabel(lsl.header_of(self._eeg.info), self._source.channels)

    def open(self) -> None:
        if self._markers:
            self._markers.open()
        self._eeg.open()
        self._heard_at = time.monotonic()

    def close(self) -> None:
        for inlet in (self._eeg, self._markers):
            if inlet:
                inlet.close()

    def mark(self, time_s: float, text: str) -> None:
        """A marker of the edge's own, at an LSL time. Any thread may call this."""
        self._early_markers.append((time_s, text))

    def pump(self, sink: Sink, limit: int | None) -> None:
        """Wait briefly for the samples that complete the next step, and pass on what has come."""
        room = None if limit is None else limit - self._timeline.count
        pulled = self._eeg.pull(min(sink.wanted, room or sink.wanted), _PULL_S)
        self._pull_markers()
        if pulled is None or not len(pulled[1]):
            self._bear_silence(lost=pulled is None)
            return
        self._heard_at = time.monotonic()
        samples, times = pulled[0].astype(np.float32, copy=False), pulled[1]
        if self._opening is not None:
            self._opening.append((samples, times))
            samples, times = (np.concatenate(parts) for parts in zip(*self._opening, strict=True))
            if len(times) < min(_UNIT_SAMPLE_S * self.header.rate_hz, room or np.inf):
                return
            self._begin(sink, samples)
        self._pass_on(sink, samples[:room], times[:room])
        self.ended = self._timeline.count == limit

    def _begin(self, sink: Sink, samples: np.ndarray) -> None:
        # A played file's units were settled as it was read.
        if self._speed is None or self._source.unit:
            self.header, guess = settle_units(self.header, samples, self._source.unit)
            if guess:
                self._note(guess)
        if self._eeg.foreign_offset_s is not None and not self._told_of_clock:
            self._told_of_clock = True
            self._note(
                f"{self.header.name} is stamped with another clock than LSL's. Its times are "
                "mapped by their arrival, so latency leaves out the sender's own delay."
            )
        self._opening = None
        sink.segment(self.header)

    def _pass_on(self, sink: Sink, samples: np.ndarray, times: np.ndarray) -> None:
        start = 0
        breaks = self._timeline.add(times)
        reached = [pair for pair in self._early_markers if self._timeline.has_reached(pair[0])]
        for pair in reached:
            self._early_markers.remove(pair)
            if (sample := self._timeline.sample_at(pair[0])) is not None:
                sink.marker(Marker(sample, pair[1]))
        for found in breaks:
            sink.samples(samples[start : found.index], times[start : found.index])
            start = found.index
            sink.gap(found.lost_s)
            if found.restart:
                sink.segment(self.header)
        sink.samples(samples[start:], times[start:])

    def _pull_markers(self) -> None:
        if self._markers is None:
            return
        if (pulled := self._markers.pull(1, 0.0)) is None:
            self._note(f"The marker stream {self._markers.name!r} has ended.")
            self._markers = None
            return
        for values, stamp in zip(*pulled, strict=True):
            self._early_markers.append((float(stamp), marker_text(values[0])))

    def _bear_silence(self, lost: bool) -> None:
        """Look for the stream again, as LSL itself cannot if it has no source id."""
        silent_s = time.monotonic() - self._heard_at
        if silent_s < _SILENT_S and not lost:
            return
        found = discovery.pick(discovery.visible(), self._source.name or self.name, eeg=True)
        if found is None and self._speed is not None:
            self.ended = True
        elif found is not None and (lost or found.uid() != self._eeg.uid):
            self._eeg.close()
            self._eeg = Inlet(found)
            self.header, self._opening = self._read_header(), []
            self._eeg.open()
            self._heard_at = time.monotonic()
            self._note(f"{self.header.name} is back.")
        elif self._speed is None and silent_s > self._source.wait_s:
            self._note(f"{self.header.name} has sent nothing for {silent_s:.0f} s: ending.")
            self.ended = True
