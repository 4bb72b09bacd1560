import numpy as np
import pytest

from rolandic_services.edge.timeline import Timeline

EVEN = 1000 + np.arange(5000) / 250


def breaks(times, speed=1.0):
    timeline = Timeline(250.0, speed)
    return [
        (first + found.index, round(found.lost_s, 3), found.restart)
        for first in range(0, len(times), 7)
        for found in timeline.add(times[first : first + 7])
    ]


def test_each_loss_among_even_stamps_is_a_gap():
    lost = [1000, *range(1020, 1030)]
    assert breaks(np.delete(EVEN, lost)) == [(1000, 0.004, False), (1019, 0.04, False)]


def test_bunched_stamps_are_no_gap():
    bunched = 1000 + np.arange(5000) // 9 * 0.036 + np.arange(5000) % 9 * 0.0001
    assert breaks(bunched) == []


def test_a_long_pause_among_bunched_stamps_is_a_gap():
    bunched = 1000 + np.arange(5000) // 9 * 0.036 + 0.5 * (np.arange(5000) >= 900)
    assert [found[0] for found in breaks(bunched)] == [900]


@pytest.mark.parametrize("jump_s", [-500, 30])
def test_a_jump_in_time_is_a_restart(jump_s):
    assert breaks(EVEN + jump_s * (np.arange(5000) >= 2000)) == [(2000, max(0, jump_s), True)]


@pytest.mark.parametrize("speed", [0.25, 40])
def test_playback_at_another_speed_is_no_gap(speed):
    assert breaks(EVEN / speed, speed) == []


def test_a_marker_falls_on_the_nearest_sample_although_the_true_rate_is_off():
    timeline, times = Timeline(250.0), 1000 + np.arange(900_000) / 250.05
    for chunk in np.array_split(times, 2000):
        timeline.add(chunk)
    assert timeline.sample_at(times[899_000] + 0.0019) == 899_000
    assert timeline.sample_at(times[899_000] - 0.0019) == 899_000
    assert timeline.sample_at(times[0]) is None
    assert not timeline.has_reached(times[-1] + 0.003)
