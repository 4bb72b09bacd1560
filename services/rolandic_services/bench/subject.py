"""What every path is given: one simulated participant's signal, and the model trained on it."""

from dataclasses import dataclass

from rolandic.errors import ModelError
from rolandic.files.recording import Recording
from rolandic.gamma.study import LEAST_TRIALS
from rolandic.models.model import Model
from rolandic.simulation.participant import Participant
from rolandic.simulation.runs import simulate_run
from rolandic.training.gathering import gather
from rolandic.training.publishing import train_all

_EVENTS = {"left": "left", "right": "right"}
_SPARE_TRIALS = 4


@dataclass(frozen=True)
class Subject:
    recording: Recording
    model: Model


def trained_subject(decoder: str = "csp") -> Subject:
    """64 channels at 500 Hz, with the SMR and the gamma models."""
    recording = simulate_run(Participant("standard64", 500.0, seed=1), LEAST_TRIALS + _SPARE_TRIALS)
    training = train_all(gather([recording], _EVENTS), decoder).training
    if not (training.model.smr and training.model.gamma):
        raise ModelError("The benchmark's model lacks a state.", " ".join(training.notes))
    return Subject(recording, training.model)
