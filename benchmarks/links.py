"""Latency over simulated long links, timed as `rolandic bench` does.

python -m benchmarks.links [--round-trips 0,20,80,150]
"""

import argparse
import contextlib

from benchmarks.rig import empty_hub, tell
from rolandic_services.bench.paths import Paths
from rolandic_services.bench.rounds import alternate
from rolandic_services.bench.subject import trained_subject
from rolandic_services.player.slow_link import SlowLink
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.settings import variable


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--round-trips", default="0,20,80,150")
    round_trips_ms = [int(each) for each in parser.parse_args().round_trips.split(",")]
    subject = trained_subject()
    with (
        empty_hub() as place,
        contextlib.closing(SlowLink(0.0)) as link,
        Paths(Home(place.path), subject) as paths,
    ):
        proxy = {variable("kafka_proxy"): link.url}
        deciders = {"hub-only": "hub", "default": "either", "local": "edge"}
        watches = {name: paths.product(name, who, proxy) for name, who in deciders.items()}
        for round_trip_ms in round_trips_ms:
            link.round_trip_s = round_trip_ms / 1000
            tell(alternate(watches, 1, 6), round_trip_ms=round_trip_ms)


if __name__ == "__main__":
    main()
