import json
import signal

from tests.driving import Place, succeeded, until


def test_simulated_labs_run_gated_feedback_and_leave_recordings_that_verify(call, tmp_path):
    place = Place(tmp_path / "demo")
    with place.start("demo", "--sites", 2, "--no-browser") as demo:

        def running():
            assert demo.poll() is None, demo.err()
            sites = place.status()["sites"]
            return len(sites) == 2 and all(site["trials"] for site in sites) and sites

        for site in until(running, "a trial at each site"):
            assert (site["state"], site["model_version"]) == ("feedback", 1)
            assert 0 < site["latency_p50_ms"] <= site["latency_p99_ms"]
        assert place.status()["console_url"] in demo.err()
        demo.send_signal(signal.SIGINT)
        assert "simulated site" in succeeded(demo)
    assert place.running() == []
    code, out, _ = call("verify", "--json", "--home", place.path)
    assert code == 0
    assert sum(each["decisions"] > 100 for each in json.loads(out)["recordings"]) == 2
    assert call("report", "--out", tmp_path / "report", "--home", place.path)[0] == 0
    results = json.loads((tmp_path / "report" / "results.json").read_text())
    assert (results["simulated"], list(results["sites"])) == (True, ["sim-1", "sim-2"])


def test_the_demo_keeps_out_of_a_real_study(call, hub):
    code, _, err = call("demo", "--no-browser")
    assert code == 1
    assert "a home of its own" in err
