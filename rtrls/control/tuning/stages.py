"""The stages of a self-tuning law, and every way from one to another."""

from typing import NamedTuple

import numpy as np


class Stage(NamedTuple):
    name: str
    phase: str  # the coarser word of the status
    probes: bool = False
    learns: bool = False


LISTENING, PROBING, APPROACHING, HOLDING, LEARNING, RETUNING = range(6)
STAGES = {
    LISTENING: Stage("listening", "exciting"),
    PROBING: Stage("probing", "exciting", probes=True, learns=True),
    APPROACHING: Stage("approaching", "controlling", learns=True),
    HOLDING: Stage("holding", "controlling"),
    LEARNING: Stage("learning", "controlling", learns=True),
    RETUNING: Stage("retuning", "controlling", probes=True, learns=True),
}

STARTED, LISTENED, KNOWN, PROVEN, MISLED, AT_REST = range(6)
EXCITED, FAR_SETPOINT, DISTURBED, SWINGING, IGNORED, RESET = range(6, 12)
REASONS = {
    STARTED: "The run has begun.",
    LISTENED: "The sensor's noise has been measured.",
    KNOWN: "The plant is known from a prior or from an earlier run.",
    PROVEN: "A model has predicted samples that it was not fitted to, and its law has margins.",
    MISLED: "The output did not go where the first model said.",
    AT_REST: "The output has come to rest, and noise teaches nothing.",
    EXCITED: "The set point, the dither or the measured disturbance moves the plant.",
    FAR_SETPOINT: "The set point lies far beyond where the model has been proven.",
    DISTURBED: "The output has moved by itself: the load or the plant has changed.",
    SWINGING: "The loop swings, and does not calm down.",
    IGNORED: "The output does not answer the command, and the guard is off.",
    RESET: "The adaptation was reset.",
}

TRANSITIONS = {
    (LISTENING, LISTENED): PROBING,
    (LISTENING, KNOWN): APPROACHING,
    (PROBING, PROVEN): APPROACHING,
    (PROBING, RESET): LISTENING,
    (APPROACHING, AT_REST): HOLDING,
    (APPROACHING, MISLED): PROBING,
    (APPROACHING, SWINGING): RETUNING,
    (APPROACHING, IGNORED): RETUNING,
    (APPROACHING, RESET): RETUNING,
    (HOLDING, EXCITED): LEARNING,
    (HOLDING, FAR_SETPOINT): APPROACHING,
    (HOLDING, DISTURBED): LEARNING,
    (HOLDING, RESET): RETUNING,
    (LEARNING, AT_REST): HOLDING,
    (LEARNING, FAR_SETPOINT): APPROACHING,
    (LEARNING, SWINGING): RETUNING,
    (LEARNING, IGNORED): RETUNING,
    (LEARNING, RESET): RETUNING,
    (RETUNING, PROVEN): LEARNING,
    (RETUNING, RESET): RETUNING,
}

# The same, for kernels.
STAYS = -1
NEXT = np.array([[TRANSITIONS.get((stage, why), STAYS) for why in REASONS] for stage in STAGES])
PROBES = np.array([stage.probes for stage in STAGES.values()])
LEARNS = np.array([stage.learns for stage in STAGES.values()])
IS_CLOSED = np.array([stage.phase == "controlling" for stage in STAGES.values()])
