"""What every test shares: one BLAS thread, seeded property tests, and the real recordings."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """Public recordings, which the project does not ship. docs/testing.md lists them."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ROLANDIC_TEST_DATA", beside))
    if not (folder / "eegmmidb").is_dir():
        pytest.skip("the public recordings are absent: set ROLANDIC_TEST_DATA")
    return folder
