"""Files that are past a limit, or that have lost something."""

import gzip
import struct
from dataclasses import replace

import mne
import numpy as np
import pytest

from benchmarks.fuzz import RATE_HZ, xdf_bytes
from rolandic.errors import RecordingError
from rolandic.files.mne_raw import to_raw
from rolandic.files.reading import read_recording
from rolandic.files.recording import GAP, Annotation, Recording
from rolandic.limits import LimitError
from rolandic.signal.channels import Header

HEADER = Header("x", RATE_HZ, ["C3", "TRIGGER"], ["", ""], ["uV", ""])
SAMPLES = np.random.default_rng(0).normal(0, [10, 0], (1000, 2)).astype(np.float32)
RUN = Recording(HEADER, SAMPLES, [Annotation(250, "left"), Annotation(750, "right")])


@pytest.mark.parametrize(
    ("channels", "rate_hz", "words"),
    [(1025, 500, "1,025 channels.*fewer"), (2, 50_000, "50000 Hz.*resample"), (2, 1, "at 1 Hz")],
)
def test_a_file_past_a_limit_is_refused(tmp_path, channels, rate_hz, words):
    info = mne.create_info(channels, rate_hz, "eeg")
    mne.io.RawArray(np.zeros((channels, 10)), info, verbose="error").save(tmp_path / "x_raw.fif")
    with pytest.raises(LimitError, match=words):
        read_recording(tmp_path / "x_raw.fif")


def test_an_over_long_marker_in_a_file_is_cut(tmp_path):
    to_raw(replace(RUN, annotations=[Annotation(5, "x" * 9000)])).save(tmp_path / "x_raw.fif")
    recording = read_recording(tmp_path / "x_raw.fif")
    assert [len(note.text) for note in recording.annotations] == [4096]
    assert "are cut" in recording.notes[0]


def test_fif_tags_that_run_in_a_circle_are_refused(tmp_path):
    to_raw(RUN).save(path := tmp_path / "x_raw.fif")
    data = bytearray(path.read_bytes())
    # The second tag names itself as the next.
    data[48:52] = struct.pack(">i", 36)
    path.write_bytes(data)
    with pytest.raises(RecordingError, match="circle"):
        read_recording(path)


def test_a_damaged_xdf_chunk_is_a_gap_and_later_markers_keep_their_samples(tmp_path):
    data = bytearray(xdf_bytes(RUN))
    count_at = data.index(SAMPLES[400].tobytes()) - 13
    data[count_at : count_at + 4] = struct.pack("<I", 2**31)
    (path := tmp_path / "x.xdf").write_bytes(data)
    recording = read_recording(path)
    assert recording.annotations == [
        RUN.annotations[0],
        Annotation(400, GAP),
        Annotation(650, "right"),
    ]
    np.testing.assert_array_equal(recording.samples, np.delete(SAMPLES, slice(400, 500), axis=0))
    assert "copy the file again" in recording.notes[0]


def test_a_packed_xdf_file_gives_its_triggers_but_none_twice(tmp_path):
    samples = SAMPLES.copy()
    samples[251:260, 1], samples[500:510, 1] = 1, 2
    run = replace(RUN, samples=samples, annotations=[Annotation(250, "1")])
    (path := tmp_path / "x.xdfz").write_bytes(gzip.compress(xdf_bytes(run)))
    assert read_recording(path).annotations == [Annotation(250, "1"), Annotation(500, "2")]


@pytest.mark.parametrize("name", ["gusbamp.xdf", "muse.xdf"])
def test_the_stamps_of_real_amplifiers_show_no_false_gap(data, name):
    assert [note for note in read_recording(data / "xdf" / name).annotations if note.is_bad] == []
