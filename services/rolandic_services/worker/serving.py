"""A worker as a service."""

import asyncio
import gc
import sys

from rolandic_services.service import Launch
from rolandic_services.worker.app import Worker

# Faust reads Kafka in a thread of its own, which by default waits 5 ms for a busy interpreter.
_SWITCH_S = 0.0005


async def _serve(given: Launch) -> None:
    worker = Worker(given)
    given.monitor.trouble = worker.trouble
    # A full collection over everything imported would pause feedback for tens of milliseconds.
    gc.freeze()
    await worker.run()


def serve(given: Launch) -> None:
    if sys.platform == "win32":
        run = asyncio.run
    else:
        from uvloop import run
    sys.setswitchinterval(_SWITCH_S)
    run(_serve(given))
