"""Setting a lab's edge up, and taking it down again."""

import contextlib
import threading
from collections.abc import Iterator

from filelock import Timeout

from rolandic.errors import SettingError
from rolandic.study.plan import Site
from rolandic_services.edge.gauges import Gauges
from rolandic_services.edge.lab import Lab
from rolandic_services.edge.link import Link
from rolandic_services.edge.outlet import CueOutlet, DecisionOutlet
from rolandic_services.edge.screen.server import Screen
from rolandic_services.edge.station import Station
from rolandic_services.edge.tap import Tap
from rolandic_services.home import Home
from rolandic_services.monitoring import Monitor


@contextlib.contextmanager
def claim_site(home: Home, site: str) -> Iterator[None]:
    """A site has one edge at a time."""
    try:
        claim = home.lock(f"edge-{site}").acquire(timeout=0)
    except Timeout:
        raise SettingError(
            f"The site {site!r} already has a session or an edge running in this home.",
            "End that one, or give this one another --site.",
        ) from None
    with claim:
        yield


@contextlib.contextmanager
def open_station(
    home: Home, site: str, link: tuple[str, int], given: Site, port: int, stop: threading.Event
) -> Iterator[Station]:
    """``link`` is the broker's address and the site's partition."""
    name = f"edge-{site}"
    with (
        contextlib.closing(Screen(home.listener(name, port))) as screen,
        contextlib.closing(DecisionOutlet(site)) as decisions,
        contextlib.closing(CueOutlet(site)) as cues,
        contextlib.closing(Link(link[0], site, link[1])) as linked,
    ):
        gauges = Gauges(site)
        station = Station(
            Lab(site, linked, Tap(gauges), gauges, screen, decisions, cues), given, stop
        )
        with contextlib.closing(Monitor(station.trouble)) as monitor:
            home.announce(name, metrics_url=monitor.metrics_url, address=screen.url)
            try:
                yield station
            finally:
                home.withdraw(name)
