"""An edge as a child of ``rolandic decode``.

Reports go to standard output, one line of JSON each. When standard input closes, the session ends.
"""

import contextlib
import logging
import sys
import threading
from pathlib import Path

import msgspec

from rolandic import packing
from rolandic.errors import RolandicError
from rolandic_services.edge.job import Failed, Job, Report
from rolandic_services.edge.results import unwritable
from rolandic_services.edge.single import SingleSession
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.monitoring import Monitor
from rolandic_services.runtime.processes import handed_over, log_to, on_orphaned, on_signals
from rolandic_services.transport import lsl


def _report(report: Report) -> None:
    # If the command has been killed, the results are still worth finishing.
    with contextlib.suppress(OSError):
        sys.stdout.buffer.write(msgspec.json.encode(report) + b"\n")
        sys.stdout.buffer.flush()


def main() -> None:
    job = packing.decode(handed_over(), Job)
    stop = threading.Event()
    log_to(logging.StreamHandler())
    on_signals(stop.set)
    on_orphaned(stop.set)
    lsl.configure(job.source.network)
    agent = SingleSession(job, stop, _report)
    home, name = Home(Path(job.joining.home)), f"edge-{job.joining.site}"
    monitor = Monitor(lambda: agent.trouble)
    agent.beat = monitor.beat
    home.announce(name, metrics_url=monitor.metrics_url)
    try:
        agent.run()
    except (RolandicError, OSError) as caught:
        error = caught if isinstance(caught, RolandicError) else unwritable(Path(job.out), caught)
        _report(Failed(error.cause, error.remedy))
    finally:
        home.withdraw(name)


if __name__ == "__main__":
    main()
