"""A lab's own presentation program: it sends the cues, and reads decisions and the gate.

    python presentation.py SITE [TRIALS]

In the study file, give the site `markers: presentation`. Replace each print with your drawing.
"""

import random
import sys

import pylsl

site, trials = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 40
DECISION, GATE = 0, 2

cues = pylsl.StreamOutlet(pylsl.StreamInfo("presentation", "Markers", 1, 0, "string", site))
decisions = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rolandic-{site}-decisions")[0])
edge = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rolandic-{site}-cues")[0])


def listen(seconds):
    """Every decision of the next seconds. A calibration block has none."""
    end = pylsl.local_clock() + seconds
    while (left := end - pylsl.local_clock()) > 0:
        if (sample := decisions.pull_sample(left)[0]) is not None:
            yield sample


edge.open_stream()
print("Waiting for the block to start", flush=True)
while edge.pull_sample()[0] != ["block-start"]:
    pass

for label in random.sample(["left", "right"] * (trials // 2), trials // 2 * 2):
    print("+")
    baseline = list(listen(2.0))
    if baseline:  # Wait for the gate, but always with a limit of your own.
        next((sample for sample in listen(5.0) if sample[GATE]), None)
    cues.push_sample([label])  # Right after the frame with the cue has been shown.
    cursor = sum(sample[DECISION] for sample in listen(4.0))
    print(f"{label}: the cursor went {'right' if cursor > 0 else 'left'}")
