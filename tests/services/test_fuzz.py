"""The first cases of ``benchmarks/fuzz.py``, which are the same every time."""

import pytest

from benchmarks.fuzz import Readers

CASES = {"message": 30, "model": 150, "rolandic": 60, "xdf": 40, "study": 120}


@pytest.fixture(scope="module")
def readers(tmp_path_factory):
    return Readers(tmp_path_factory.mktemp("fuzz"))


@pytest.mark.parametrize("name", Readers.NAMES)
def test_damaged_input_is_read_or_refused_and_nothing_else(readers, name):
    outcomes = {readers.outcome(name, seed) for seed in range(CASES.get(name, 15))}
    assert outcomes == {"read", "refused"}
