"""Latency and memory of the whole loop, on simulated EEG of 64 channels at 500 Hz.

    python benchmarks/latency.py [--decoder csp] [--seconds 60] [--split]

Latency is the edge's own figure: from the LSL time of a decision's newest sample to its arrival.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from rolandic_services.home import Home
from rolandic_services.hub.status import status_of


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
    figures = ("decisions", "late_decisions", "latency_p50_ms", "latency_p99_ms")
    print(json.dumps({key: summary[key] for key in figures} | {"peak_resident_mb": peaks_mb}))


if __name__ == "__main__":
    main()
