import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rolandic.signal.channels import Header
from rolandic.signal.triggers import TriggerChannel, trigger_columns


@given(st.lists(st.sampled_from([0, 0, -1, 1, 2, np.nan]), max_size=60), st.integers(1, 9))
def test_how_the_channel_is_cut_changes_no_marker(codes, size):
    values, channel = np.array(codes, float), TriggerChannel(250.0)
    starts = range(0, len(values), size)
    cut = [(at + i, text) for at in starts for i, text in channel.onsets(values[at : at + size])]
    assert cut == TriggerChannel(250.0).onsets(values)


def test_a_pulse_is_one_marker_even_across_a_lost_sample():
    values = np.array([3, 0, 1, np.nan, 1, 0, 2, 5])
    assert TriggerChannel(250.0).onsets(values) == [(2, "1"), (6, "2"), (7, "5")]


def test_a_counter_gives_no_markers():
    channel = TriggerChannel(250.0)
    assert channel.onsets(np.arange(1000.0)) == []
    assert channel.flooded


def test_trigger_channels_are_known_by_label_or_type():
    labels, types = ["C3", "Trig1", "STI 014", "DIN", "Event counter"], ["", "", "", "stim", ""]
    assert trigger_columns(Header("x", 250.0, labels, types, [""] * 5)) == [1, 2, 3]
