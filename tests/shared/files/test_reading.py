import struct

import mne
import numpy as np
import pytest

from rolandic.errors import RecordingError
from rolandic.files.mne_raw import from_raw, to_raw
from rolandic.files.reading import read_recording

EVENTS = {"left": "left", "right": "right", "1": "left", "2": "right"}


def write_gdf(path, recording):
    """GDF 1.25, which no Python package writes: one record of float32, then the events."""
    labels, (length, count) = recording.header.labels, recording.samples.shape

    def each(code, value):
        return struct.pack(f"<{code}", value) * count

    fixed = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010100000000"
    fixed += struct.pack("<q44xqIII", 256 * (count + 1), 1, length, 160, count)
    fixed += b"".join(label.encode().ljust(16) for label in labels) + b" " * 80 * count
    fixed += b"uV      " * count + each("d", -1) + each("d", 1) + each("q", -1) + each("q", 1)
    fixed += b" " * 80 * count + each("i", length) + each("i", 16) + bytes(32 * count)
    notes = recording.annotations
    table = b"\x01" + (160).to_bytes(3, "little") + struct.pack("<I", len(notes))
    table += b"".join(struct.pack("<I", note.sample + 1) for note in notes)
    table += b"".join(struct.pack("<H", 1 + (note.text == "right")) for note in notes)
    path.write_bytes(fixed + recording.samples.T.tobytes() + table)


def write_xdf(path, recording, copies=1):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, form, rate, labels, samples):
        channels = "".join(f"<channel><label>{x}</label><unit>uV</unit></channel>" for x in labels)
        xml = (
            f"<info><name>{kind}{number}</name><type>{kind}</type><nominal_srate>{rate}"
            f"</nominal_srate><channel_count>{len(labels)}</channel_count><channel_format>{form}"
            f"</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        packed = chunk(2, struct.pack("<I", number) + xml.encode())
        for first in range(0, len(samples), 500):
            block = [
                struct.pack("<Bd", 8, 9 + n / 160) + x for n, x in samples[first : first + 500]
            ]
            packed += chunk(3, struct.pack("<IBI", number, 4, len(block)) + b"".join(block))
        return packed

    notes = [(n.sample, bytes([1, len(n.text)]) + n.text.encode()) for n in recording.annotations]
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    content += stream(9, "Markers", "string", 0, ["marker"], notes)
    eeg = [(n, row.tobytes()) for n, row in enumerate(recording.samples)]
    for number in range(1, copies + 1):
        content += stream(number, "EEG", "float32", 160, recording.header.labels, eeg)
    path.write_bytes(content)


def write(folder, suffix, recording):
    path = folder / f"Ünï code{suffix}"
    if suffix == ".fif":
        to_raw(recording).save(path, verbose="error")
    elif suffix in {".gdf", ".xdf"}:
        {".gdf": write_gdf, ".xdf": write_xdf}[suffix](path, recording)
    else:
        mne.export.export_raw(path, to_raw(recording), verbose="error")
    return path


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".xdf"])
def test_every_format_gives_the_microvolts_and_cues_that_were_written(
    tmp_path, feedback_run, suffix
):
    recording = read_recording(write(tmp_path, suffix, feedback_run))
    assert recording.header.labels == feedback_run.header.labels
    assert recording.header.rate_hz == 160
    np.testing.assert_allclose(
        recording.microvolts(list(range(16))), feedback_run.samples, atol=0.02
    )
    assert recording.cues(EVENTS) == feedback_run.cues(EVENTS)
    assert recording.notes == []


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".xdf"])
@pytest.mark.parametrize("share", [0.0, 0.001, 0.6])
def test_a_cut_off_file_is_never_read_in_silence(tmp_path, feedback_run, suffix, share):
    path = write(tmp_path, suffix, feedback_run)
    cut = path.with_suffix(".eeg") if suffix == ".vhdr" else path
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    try:
        told = " ".join(read_recording(path).notes)
    except RecordingError as error:
        told = str(error)
    assert "again" in told
    assert path.stem in told


def test_two_eeg_streams_in_one_file_are_listed_and_one_can_be_picked(tmp_path, feedback_run):
    write_xdf(path := tmp_path / "two.xdf", feedback_run, copies=2)
    with pytest.raises(RecordingError, match=r"EEG1.*EEG2.*--stream"):
        read_recording(path)
    assert len(read_recording(path, stream="EEG2").samples) == len(feedback_run.samples)


def test_a_brainvision_recording_opens_from_any_of_its_files_and_names_a_missing_one(
    tmp_path, feedback_run
):
    path = write(tmp_path, ".vhdr", feedback_run)
    assert read_recording(path.with_suffix(".eeg")).header.name == path.name
    path.with_suffix(".eeg").unlink()
    with pytest.raises(RecordingError, match=r"missing.*\.eeg"):
        read_recording(path)


def test_cues_of_a_cropped_raw_count_from_its_own_first_sample(feedback_run):
    cropped = from_raw(to_raw(feedback_run).crop(2.0))
    assert cropped.annotations[0].sample == feedback_run.annotations[0].sample - 320
    assert cropped.simulated


def test_a_trigger_channel_gives_markers(data):
    recording = read_recording(data / "formats" / "test_bdf_stim_channel.bdf")
    raw = mne.io.read_raw(data / "formats" / "test_bdf_stim_channel.bdf", verbose="error")
    events = mne.find_events(raw, shortest_event=1, verbose="error")
    assert [(n.sample, int(n.text)) for n in recording.annotations] == [
        (s, c) for s, _, c in events
    ]


def test_of_streams_that_share_a_name_the_eeg_is_taken(data):
    assert read_recording(data / "xdf" / "muse.xdf").header.labels[:2] == ["TP9", "AF7"]
