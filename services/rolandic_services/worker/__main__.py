"""A worker as a child of the hub: ``HOME BROKER NAME STAGE...``."""

import asyncio
import gc
import sys

from rolandic_services.monitoring import Monitor
from rolandic_services.service import Launch, launch
from rolandic_services.worker.app import Worker


async def _serve(given: Launch) -> None:
    name, *stages = given.arguments
    worker = Worker(name, stages, given.broker, given.home.folder("run") / name)
    given.home.announce(name, metrics_url=Monitor(worker.trouble).metrics_url, stages=stages)
    # A full collection over everything imported would pause feedback for tens of milliseconds.
    gc.freeze()
    await worker.run(given.stop)


if __name__ == "__main__":
    if sys.platform == "win32":
        run = asyncio.run
    else:
        from uvloop import run
    run(_serve(launch()))
