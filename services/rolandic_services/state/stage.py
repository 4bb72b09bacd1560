"""Estimates the SMR: the log band power of the last second, averaged over both hemispheres."""

import math

import msgspec

from rolandic.stream.messages import Decisions, States
from rolandic.stream.stage import Stage


class EstimationState(msgspec.Struct):
    pass


class StateEstimation(Stage[EstimationState, Decisions]):
    name = "state"
    state_type = EstimationState

    def start(self) -> EstimationState:
        return EstimationState()

    def step(self, state: EstimationState, item: Decisions) -> States:
        if self.model.smr is None:
            smr = [math.nan] * len(item.decisions)
        else:
            smr = item.state_powers[0].mean(axis=1).tolist()
        return States(item.steps, item.decisions, smr)
