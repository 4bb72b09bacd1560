import contextlib
import json
import shutil
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from rolandic.signal.timeline import Stamping
from rolandic_services.cli import doctor
from rolandic_services.edge.doctor.checkup import check_disk, judge
from rolandic_services.edge.doctor.listening import Heard
from rolandic_services.edge.doctor.reach import check_hub
from rolandic_services.runtime.home import Home
from tests.amplifiers import EVENTS, Sender, eeg_info, header_of, streaming, unique
from tests.driving import PATIENCE_S

NOISE = np.random.default_rng(0).normal(0, 10, (750, 3)).astype(np.float32)
HUM = np.sqrt(2) * np.sin(2 * np.pi * 60 * np.arange(750) / 250)[:, None]
HEADER = header_of(["C3", "Cz", "C4"], 250.0)


def findings(header=HEADER, signal=NOISE, **changes):
    sound = {"count": 750, "delays_s": [0.002], "stamping": Stamping(250.01, 0.001, 3.0)}
    heard = Heard("amp", header, chunks=[signal], **sound | changes)
    return [each for each in judge(heard, 3.0, 0.1, EVENTS) if each.state != "ok"]


def test_a_sound_lab_has_nothing_to_mend():
    assert findings() == []


@pytest.mark.parametrize(
    ("changes", "check", "state", "words"),
    [
        ({"count": 300}, "streams", "fix", "1.2 s of signal"),
        ({"header": header_of(["", "", ""], 250.0)}, "labels", "fix", "--channels"),
        ({"header": header_of(["C3", "c3.", "C4"], 250.0)}, "labels", "fix", "named C3"),
        ({"header": header_of(["C3", "O1", "O2"], 250.0)}, "labels", "warn", "motor area"),
        ({"stamping": Stamping(251.0, 0.001, 3.0)}, "rate", "warn", "+0.40%"),
        ({"stamping": Stamping(500.0, 0.001, 3.0)}, "rate", "fix", "500.00 Hz"),
        ({"stamping": Stamping(251.0, 0.2, 3.0)}, "jitter", "warn", "smaller chunks"),
        ({"delays_s": [0.5]}, "delay", "fix", "500.0 ms old"),
        ({"gaps_s": [0.02, 0.04]}, "losses", "fix", "2×, 60 ms"),
        ({"signal": NOISE + 20 * HUM}, "mains", "warn", "at 60 Hz"),
        ({"signal": NOISE + [0, 80, 0] * HUM}, "electrodes", "fix", "mains noise: Cz"),
        ({"signal": NOISE * [1, 1, 40]}, "electrodes", "fix", "Noisy: C4"),
        ({"markers_name": "cues", "markers": Counter(["T1"])}, "markers", "warn", "'left'"),
    ],
)
def test_each_fault_is_named_with_its_remedy(changes, check, state, words):
    (found,) = findings(**changes)
    assert (found.check, found.state) == (check, state)
    assert found.remedy
    assert words in f"{found.text} {found.remedy}"


@pytest.mark.parametrize(("free_gb", "state"), [(0.5, "fix"), (5, "warn"), (500, "ok")])
def test_the_disk_is_judged_by_the_hours_that_it_holds(monkeypatch, tmp_path, free_gb, state):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_gb * 1e9))
    assert check_disk(tmp_path / "not" / "yet", None).state == state


def test_a_running_hub_is_timed(hub):
    reached, trip = check_hub(Home(hub.path), None, needed=True, budget_s=PATIENCE_S)
    assert (reached.state, trip.check) == ("ok", "round trip")
    assert trip.figures["round_trip_ms"] > 0


def test_a_live_stream_is_measured_and_a_flat_electrode_fails_it(call, monkeypatch, tmp_path):
    monkeypatch.setattr(doctor, "_SEARCH_S", PATIENCE_S)
    samples = ((NOISE + 20 * HUM) * [1e-6, 0, 1e-6]).astype(np.float32)
    with contextlib.closing(Sender(eeg_info(HEADER))) as sender, streaming(sender, samples, 250.1):
        arguments = "--eeg", sender.name, "--seconds", 2, "--json", "--home", tmp_path
        code, out, _ = call("doctor", *arguments)
    report = json.loads(out)
    found = {each["check"]: each for each in report["findings"]}
    assert (code, report["ready"]) == (1, False)
    assert found["electrodes"]["text"] == "Flat or at the rail: Cz."
    assert "taken as V" in found["units"]["text"]
    assert found["rate"]["figures"]["rate_hz"] == pytest.approx(250.1, abs=0.01)
    assert found["mains"]["figures"] == {"mains_hz": 60, "mains_uv": pytest.approx(20, abs=2)}
    assert (found["losses"]["state"], found["hub"]["state"]) == ("ok", "warn")


def test_without_a_stream_the_rest_is_checked_all_the_same(call, monkeypatch, tmp_path):
    monkeypatch.setattr(doctor, "_SEARCH_S", 0)
    code, out, _ = call("doctor", "--site", "lab", "--eeg", unique(), "--home", tmp_path)
    assert code == 1
    assert all(words in out for words in ("FIX   streams", "--lsl-network", "FIX   hub", "disk"))
