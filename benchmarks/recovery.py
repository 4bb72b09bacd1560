"""How long feedback pauses in a fault, and how soon the hub's own decisions are back.

    python -m benchmarks.recovery [--rounds 3] [--outage 600]

Two sites decode simulated EEG of 64 channels at 500 Hz. Pauses are taken at an LSL inlet. The hub
counts as back once it has answered a second's steps in a row in time, and the edge has stood down.
"""

import argparse
import contextlib
import json
import os
import signal
import time

from pylsl import local_clock

from benchmarks.bench import Site, simulated_home
from tests.driving import until
from tests.faults import FaultyLink

_QUIET_S = 2.0


def back_at(site):
    """The time of the last decision that the edge has made itself."""
    count, at = None, local_clock()
    while local_clock() - at < _QUIET_S:
        if count != (count := site.metric("edge_decisions_total")):
            at = local_clock()
        time.sleep(0.05)
    return at


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--outage", type=float, default=600)
    given = parser.parse_args()
    with simulated_home("standard64", 500.0) as (place, recording), contextlib.ExitStack() as stack:
        stack.enter_context(place.up("--no-prometheus"))
        link = stack.enter_context(contextlib.closing(FaultyLink()))
        proxy = "env", f"ROLANDIC_KAFKA_PROXY={link.url}"
        site = Site(stack, place, recording, "a", through=proxy).watch()
        other = Site(stack, place, recording, "b").watch()

        def tell(fault, began, ended):
            back = back_at(site)
            figures = {"pause_ms": site.between(began, local_clock())["pause_ms"]}
            figures |= {"back_s": round(back - ended, 1), "other": other.between(ended, back + 0.2)}
            print(json.dumps({"fault": fault, **figures}), flush=True)

        time.sleep(10)
        tell("none", local_clock() - 8, local_clock() - 8)
        for name in ["worker", "broker"] * given.rounds:
            os.kill(until(lambda n=name: site.home.present().get(n)).pid, signal.SIGKILL)
            tell(f"kill {name}", began := local_clock(), began)
            time.sleep(3)
        for state, seconds in (("cut", 5), ("black hole", 5), ("black hole", given.outage)):
            link.state, began = state, local_clock()
            time.sleep(seconds)
            link.state = "up"
            tell(f"{state} for {seconds:g} s", began, local_clock())
        print(json.dumps([site.finish(), other.finish()]))


if __name__ == "__main__":
    main()
