"""The frame of a service that runs as a child of the hub: ``HOME BROKER ...``."""

import logging
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

from rolandic_services.home import Home
from rolandic_services.processes import log_to, on_orphaned, on_signals


@dataclass(frozen=True)
class Launch:
    home: Home
    broker: str
    arguments: list[str]
    stop: threading.Event
    """Set when the service is asked to end, or its hub has gone."""


def launch() -> Launch:
    home, broker, *arguments = sys.argv[1:]
    stop = threading.Event()
    log_to(logging.StreamHandler())
    on_signals(stop.set)
    on_orphaned(stop.set)
    return Launch(Home(Path(home)), broker, arguments, stop)
