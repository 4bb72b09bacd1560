import pytest
from hypothesis import given
from hypothesis import strategies as st

from rolandic.errors import FormatError
from rolandic.files.journal import JournalReader, JournalWriter
from rolandic.stream.messages import Marker, Message


def fill(path, count=10):
    writer = JournalWriter(path)
    for seq in range(writer.next_seq, count):
        writer.append(Message("lab", "s", seq, Marker(seq, "x")))
    writer.close()
    return path.read_bytes()


@given(share=st.floats(0, 1))
def test_after_a_crash_at_any_byte_writing_goes_on_to_the_same_file(tmp_path_factory, share):
    path = tmp_path_factory.mktemp("journal") / "raw.log"
    whole = fill(path)
    path.write_bytes(whole[: int(share * len(whole))])
    reader = JournalReader(path)
    seqs = [message.seq for message in reader]
    assert (seqs, reader.damaged) == (list(range(len(seqs))), False)
    assert fill(path) == whole


def test_damage_is_told_from_a_cut_and_its_bytes_are_kept(tmp_path):
    whole = fill(path := tmp_path / "raw.log")
    path.write_bytes(damaged := whole[:-100] + b"?" + whole[-99:])
    reader = JournalReader(path)
    assert (len(list(reader)), reader.damaged) == (8, True)
    fill(path)
    (kept,) = tmp_path.glob("*.torn-*")
    assert damaged.endswith(kept.read_bytes())
    assert b"?" in kept.read_bytes()


def test_a_newer_format_is_refused_and_left_untouched(tmp_path):
    (path := tmp_path / "raw.log").write_bytes(b"ROLANDIC\x02what comes next")
    with pytest.raises(FormatError, match="upgrade"):
        JournalWriter(path)
    assert path.read_bytes() == b"ROLANDIC\x02what comes next"
