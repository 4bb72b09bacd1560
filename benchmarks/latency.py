"""Latency and memory of the whole loop, on simulated EEG of 64 channels at 500 Hz.

    python benchmarks/latency.py [--decoder csp] [--seconds 60] [--split]

Latency runs from the LSL time of a decision's newest sample to its arrival: at the edge, which
reports it, and at an LSL inlet in this script, which checks that report from outside.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pylsl

from rolandic.files.archive import Archive
from rolandic_services.runtime.home import Home
from rolandic_services.runtime.status import status_of
from rolandic_services.transport import lsl


def listen(latencies_s: list[float]) -> None:
    lsl.configure(network=False)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", lsl.decisions_name("local"))[0])
    while True:
        _, stamp = inlet.pull_sample()
        latencies_s.append(pylsl.local_clock() - stamp)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoder", default="csp")
    parser.add_argument("--seconds", default="60")
    parser.add_argument("--split", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rolandic = [str(Path(sys.executable).with_name("rolandic")), "--home", folder]
        files = [f"{folder}/run{run}.fif" for run in (0, 1)]
        for run, file in enumerate(files):
            shape = ["--cap", "standard64", "--rate", "500", "--trials", "40", "--run", str(run)]
            subprocess.run([*rolandic, "simulate", file, *shape], check=True, capture_output=True)
        command = [*rolandic, "decode", files[1], "--train", files[0], "--decoder", given.decoder]
        command += ["--events", "left=left,right=right", "--seconds", given.seconds, "--json"]
        command += ["--out", f"{folder}/out", *(["--split"] if given.split else [])]
        outside_s: list[float] = []
        threading.Thread(target=listen, args=[outside_s], daemon=True).start()
        peaks_mb: dict[str, int] = {}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as decode:
            while decode.poll() is None:
                for each in status_of(Home(Path(folder))).processes:
                    try:
                        resident_mb = psutil.Process(each.pid).memory_info().rss // 10**6
                    except psutil.NoSuchProcess:
                        continue
                    peaks_mb[each.name] = max(resident_mb, peaks_mb.get(each.name, 0))
                time.sleep(2)
            summary = json.loads(decode.communicate()[0])
        outline = Archive(Path(summary["recording"])).outline()
    means_ms = {
        p: round(1000 * s / summary["decisions"], 2) for p, s in outline.parts_s.items() if s
    }
    figures = ("decisions", "late_decisions", "latency_p50_ms", "latency_p99_ms")
    outside = {"outside_p50_ms": round(1000 * np.median(outside_s), 3), "peak_mb": peaks_mb}
    print(json.dumps({key: summary[key] for key in figures} | outside | {"mean_ms": means_ms}))


if __name__ == "__main__":
    main()
