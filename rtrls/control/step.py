"""One sample through a model and, if there is one, its controller.

    learn → the controller decides, and its command is sent → conclude

The live loop sends between these steps, and `Controller` takes them at once. There are no others.
"""

from collections.abc import Callable

import numpy as np

from rtrls.control.state import Control
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Vector
from rtrls.kernels.feed import FROZEN, GAP, RESET, note_events
from rtrls.kernels.lags import amend_input
from rtrls.kernels.model import Model

NO_COMMAND_INPUT = -1


class Step(State):
    note_events: Callable[[Model, int], None]
    model: Link[Model]
    controller: Link[Control]
    is_controlling: bool
    command_input: int  # which of the model's inputs is the command sent
    samples: int
    rejected: int
    # The newest sample, as it was learned.
    measured: float
    weight: float
    forgetting: float
    events: int
    raised_alarm: bool
    x: Vector  # fill these, then call `learn`
    y: Vector


def new_step(model: Model, controller: Control | None, command_input: int | None) -> Step:
    step = Step(
        note_events=note_events,
        model=model,
        x=np.zeros(model.inputs),
        y=np.zeros(len(model.error)),
        command_input=NO_COMMAND_INPUT if command_input is None else command_input,
    )
    if controller is not None:
        step.controller, step.is_controlling = controller, True
    return step


@inline_kernel
def learn(step: Step, weight: float, forgetting: float, events: int, command: float) -> None:
    """Learn from the sample in `x` and `y`. `command` is the one that has been in force."""
    model = step.model
    step.measured = step.y[0]
    if step.is_controlling:
        controller = step.controller
        controller.frozen = events & FROZEN != 0
        events |= controller.advise(controller, step.measured, events & (GAP | RESET))
        forgetting = controller.forgetting or forgetting
    if events != 0 or model.frozen:
        step.note_events(model, events)
    for column in range(len(step.x)):
        model.row[column] = command if column == step.command_input else step.x[column]
    for output in range(len(step.y)):
        model.row[model.factor.size + output] = step.y[output]
    accepted, alarms = model.samples, model.detector.alarms
    model.step(model, weight, forgetting)
    step.samples += model.samples - accepted
    step.rejected += 1 - (model.samples - accepted)
    step.weight, step.forgetting, step.events = weight, forgetting, events
    step.raised_alarm = model.detector.alarms != alarms


@inline_kernel
def conclude(step: Step, command: float) -> None:
    """`command` is in force from now on, whatever the controller asked for."""
    if step.command_input != NO_COMMAND_INPUT:
        amend_input(step.model.lags, step.command_input, command)
    step.controller.review(step.controller.law, step.controller, step.model, command)


@kernel
def answer_at_once(step: Step, y: float, disturbance: float, events: int) -> float:
    """The whole step, where the command is sure to be sent as it is."""
    controller, model = step.controller, step.model
    step.y[0], step.x[-1], controller.disturbance = y, disturbance, disturbance
    learn(step, 1.0, model.forgetting, events, controller.command)
    controller.command = controller.decide(controller, model)
    conclude(step, controller.command)
    model.frozen = False  # Between steps the model is its owner's.
    return controller.command
