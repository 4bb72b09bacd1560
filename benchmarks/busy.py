"""Latency through a hub that trains models while its console is open in Chromium.

    python -m benchmarks.busy

The hub is a demo's, so one simulated lab is in feedback beside the path that is timed.
"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.rig import tell
from rolandic_services.bench.paths import Paths
from rolandic_services.bench.subject import trained_subject
from rolandic_services.cli.client import ask
from rolandic_services.runtime.home import Home
from rolandic_services.transport import lsl
from tests.driving import Place, until

_ROUNDS, _STEPS = 4, 125


def main():
    lsl.configure(network=False)
    subject, found = trained_subject(), {"console": [], "console and training": []}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        place, home = Place(Path(folder)), Home(Path(folder))
        with place.start("demo", "--sites", 1, "--no-browser") as demo:
            until(lambda: "have begun" in demo.err(), "the demo")
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            browser.new_page().goto(place.status()["console_url"])

            def has_ended(job):
                return ask(home, "GET", f"jobs/{job['id']}")["state"] in {"done", "failed"}

            with Paths(home, subject) as paths:
                (watch := paths.product("hub", "hub")).await_answers()
                for _ in range(_ROUNDS):
                    found["console"].append(watch.run(_STEPS))
                    (job,) = ask(home, "POST", "retrain", {"all": True})
                    while not has_ended(job):
                        found["console and training"].append(watch.run(_STEPS // 2))
            browser.close()
    tell(found)


if __name__ == "__main__":
    main()
