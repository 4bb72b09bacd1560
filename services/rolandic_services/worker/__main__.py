"""A worker as a child of the hub: ``HOME BROKER NAME STAGE...``."""

import asyncio
import gc
import logging
import sys
from pathlib import Path

from rolandic_services.home import Home
from rolandic_services.monitoring import Monitor
from rolandic_services.processes import log_to, on_orphaned, on_signals
from rolandic_services.worker.app import Worker


async def _serve(home: Home, broker: str, name: str, stages: list[str]) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()

    def end() -> None:
        loop.call_soon_threadsafe(stop.set)

    on_signals(end)
    on_orphaned(end)
    worker = Worker(name, stages, broker, home.folder("run") / name)
    monitor = Monitor(worker.trouble)
    home.announce(name, metrics_url=monitor.metrics_url, stages=stages)
    # A full collection over everything imported would pause feedback for tens of milliseconds.
    gc.freeze()
    await worker.run(stop)


def main() -> None:
    home, broker, name, *stages = sys.argv[1:]
    log_to(logging.StreamHandler())
    if sys.platform == "win32":
        run = asyncio.run
    else:
        from uvloop import run
    run(_serve(Home(Path(home)), broker, name, stages))


if __name__ == "__main__":
    main()
