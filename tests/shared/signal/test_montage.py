import numpy as np

from rolandic.signal.montage import laplacian, local_reference, motor_channels
from rolandic.simulation.caps import cap_channels

CAP = cap_channels("standard64")


def neighbours(row):
    return {CAP[i] for i in np.flatnonzero(row < 0)}


def test_the_laplacian_takes_the_four_nearest_and_ignores_what_all_share():
    (row,) = laplacian(CAP, ["C3"])
    assert neighbours(row) == {"FC3", "CP3", "C1", "C5"}
    assert row.sum() == 0


def test_the_local_average_takes_the_eight_nearest():
    (row,) = local_reference(CAP, ["C4"], 8)
    assert neighbours(row) == {"FC2", "FC4", "FC6", "C2", "C6", "CP2", "CP4", "CP6"}


def test_a_headband_has_no_motor_channels():
    assert motor_channels(["TP9", "AF7", "AF8", "TP10", "AUX"], "left") == []
