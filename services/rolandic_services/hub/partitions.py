"""Gives each site a partition of its own, for as long as there are enough."""

import json

from rolandic.stream.topics import PARTITIONS
from rolandic_services.home import Home, write_atomically


def partition_of(home: Home, site: str) -> int:
    path = home.folder("kafka") / "partitions.json"
    with home.lock("partitions"):
        given: dict[str, int] = json.loads(path.read_bytes())["sites"] if path.exists() else {}
        if site not in given:
            given[site] = len(given) % PARTITIONS
            write_atomically(path, json.dumps({"format": 1, "sites": given}).encode())
        return given[site]
