"""What the edge measures. No Prometheus can reach a lab, so it goes to the hub with each status."""

import threading
from collections.abc import Mapping

from rolandic.stream.control import Figures
from rolandic_services.edge.uplink.courier import Courier
from rolandic_services.runtime import metrics

# An outage's worth of timings would not fit into one status.
_MOST_TIMINGS = 2000


class Gauges:
    """It keeps two tallies: for this process's own metrics, and for a hub that may be away."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._unpublished = Figures()
        self._unsent = Figures()
        self._lock = threading.Lock()
        metrics.publish_figures(site, self._unpublished)

    def count(self, **counts: int) -> None:
        """Add to the counters of ``Figures``."""
        with self._lock:
            for figures in (self._unpublished, self._unsent):
                for name, count in counts.items():
                    setattr(figures, name, getattr(figures, name) + count)

    def time(self, parts_s: Mapping[str, float]) -> None:
        with self._lock:
            for figures in (self._unpublished, self._unsent):
                for part, seconds in parts_s.items():
                    if len(kept := figures.latencies_s.setdefault(part, [])) < _MOST_TIMINGS:
                        kept.append(seconds)

    def publish(self, courier: Courier) -> None:
        with self._lock:
            figures, self._unpublished = self._unpublished, Figures()
        metrics.publish_figures(self._site, _with_spool(figures, courier))

    def take(self, courier: Courier) -> Figures:
        """All since the last call."""
        self.publish(courier)
        with self._lock:
            figures, self._unsent = self._unsent, Figures()
        return _with_spool(figures, courier)


def _with_spool(figures: Figures, courier: Courier) -> Figures:
    figures.spooled, figures.disk_free_bytes = courier.spooled(), courier.disk_free_bytes
    return figures
