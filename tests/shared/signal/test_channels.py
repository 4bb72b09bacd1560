import pytest

from rolandic.errors import ModelError
from rolandic.signal.channels import Header, channel_key, eeg_columns, find_channels


def header(*labels, types=None):
    return Header("x", 250.0, list(labels), types or [""] * len(labels), [""] * len(labels))


@pytest.mark.parametrize(
    ("label", "key"),
    [("Fc3.", "FC3"), ("C3..", "C3"), ("EEG C3-REF", "C3"), (" cz ", "CZ"), ("EEG T5-LE", "P7")],
)
def test_each_electrode_has_one_key(label, key):
    assert channel_key(label) == key


def test_a_bipolar_channel_is_not_its_first_electrode():
    assert channel_key("C3-C4") != "C3"


def test_channels_are_found_in_any_order():
    assert find_channels(header("t3", "C4..", "EEG C3"), ["C3", "C4", "T7"]) == [2, 1, 0]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (("C3", "Cz"), "lacks.*: C4"),
        (("", ""), "no channel labels"),
        (("C3", "c3.", "C4"), "one.*C3"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused_with_a_remedy(labels, words):
    with pytest.raises(ModelError, match=f"{words}.*--channels"):
        find_channels(header(*labels), ["C3", "C4"])


def test_sensors_are_not_eeg_even_if_typed_so():
    labels = "C3", "VEOG", "Trigger", "ACC_X", "Counter", "Cz", "C4"
    assert eeg_columns(header(*labels, types=["EEG"] * 5 + ["misc", "eeg"])) == [0, 6]
