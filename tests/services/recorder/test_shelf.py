from rolandic.files.archive import Archive
from rolandic.stream.messages import MESSAGE_FORMAT, Message, Passed
from rolandic_services.home import Home
from rolandic_services.recorder.shelf import Shelf


def kept(home, lives, from_edge):
    for seqs in lives:
        shelf = Shelf(home)
        for message in (Message("lab", "s", seq, Passed()) for seq in seqs):
            shelf.put(message, MESSAGE_FORMAT.pack(message), from_edge=from_edge)
        shelf.close()
    archive = Archive(home.recording("s"))
    return [message.seq for message in (archive.raw() if from_edge else archive.feedback())]


def test_answers_are_kept_once_and_in_order_across_a_restart(tmp_path):
    assert kept(Home(tmp_path), [[0, 1, 1, 3, 2], [1, 2, 3, 4]], from_edge=False) == [0, 1, 2, 3, 4]


def test_signal_after_a_hole_is_kept(tmp_path):
    assert kept(Home(tmp_path), [[0, 1, 5], [5, 6]], from_edge=True) == [0, 1, 5, 6]
