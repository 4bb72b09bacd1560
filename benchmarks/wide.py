"""Latency at 256 channels and 2 kHz, timed as `rolandic bench` does.

    python -m benchmarks.wide

No simulated cap is that dense. A cap of 64 is repeated, with noise of its own on each channel, and
`csp` is trained on all of them.
"""

from dataclasses import replace

import msgspec
import numpy as np

from benchmarks.rig import EVENTS, empty_hub, tell
from rolandic.simulation.participant import Participant
from rolandic.simulation.runs import simulate_run
from rolandic.training.gathering import gather
from rolandic.training.train import train_model
from rolandic_services.bench.paths import Paths
from rolandic_services.bench.rounds import alternate
from rolandic_services.bench.subject import Subject
from rolandic_services.runtime.home import Home


def wide_subject():
    narrow = simulate_run(Participant("standard64", 2000.0, seed=1), 12)
    header, samples = narrow.header, np.tile(narrow.samples, 4)
    samples += np.random.default_rng(1).standard_normal(samples.shape, np.float32)
    labels = [*header.labels, *(f"E{n}" for n in range(65, 257))]
    header = msgspec.structs.replace(
        header, labels=labels, types=4 * header.types, units=4 * header.units
    )
    recording = replace(narrow, header=header, samples=samples)
    model = train_model(gather([recording], EVENTS), "csp").model
    assert len(model.channels) == 256
    return Subject(recording, model)


def main():
    subject = wide_subject()
    with empty_hub() as place, Paths(Home(place.path), subject) as paths:
        watches = {"floor": paths.floor(), "hub": paths.product("hub", "hub")}
        tell(alternate(watches, 3, 10))


if __name__ == "__main__":
    main()
