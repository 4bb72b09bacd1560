"""What the edge measures. No Prometheus can reach a lab, so it goes to the hub with each status."""

import threading
from collections.abc import Mapping

from rolandic.stream.control import Figures
from rolandic_services import metrics

# An outage's worth of timings would not fit into one status.
_MOST_TIMINGS = 2000


class Gauges:
    def __init__(self, site: str) -> None:
        self._site = site
        self._figures = Figures()
        self._lock = threading.Lock()
        metrics.publish_figures(site, self._figures)

    def count(self, *, late: int = 0, missing: int = 0, gaps: int = 0, samples: int = 0) -> None:
        with self._lock:
            figures = self._figures
            figures.late += late
            figures.missing += missing
            figures.gaps += gaps
            figures.samples += samples

    def time(self, parts_s: Mapping[str, float]) -> None:
        with self._lock:
            for part, seconds in parts_s.items():
                if len(kept := self._figures.latencies_s.setdefault(part, [])) < _MOST_TIMINGS:
                    kept.append(seconds)

    def take(self, spooled: int) -> Figures:
        """All since the last call, which is added to this process's own metrics too."""
        with self._lock:
            figures, self._figures = self._figures, Figures()
        figures.spooled = spooled
        metrics.publish_figures(self._site, figures)
        return figures
