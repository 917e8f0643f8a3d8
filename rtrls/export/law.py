"""The constants of a tuned law as C, from the tuning that `control.saving` describes."""

import math
from typing import Any

import numpy as np

from rtrls.control import guard, screen, state
from rtrls.control.laws.design import FEWEST_SETTLING_SAMPLES
from rtrls.control.plant.model import MOST_DELAY
from rtrls.control.plant.polynomials import MOST_ORDER
from rtrls.control.settings import DERIVATIVE_LAG, DESIGNS
from rtrls.errors import InputError
from rtrls.export.spelling import Numbers, define

Tuning = dict[str, Any]

_FAULTS = {
    "FROZEN": "the reading stays exactly the same while the command moves",
    "SINKING": "the output moves away from the set point, with the command at a limit",
    "STANDING": "the output stays where it is, with the command at a limit",
    "MISSING": "the sensor gives only NaN",
    "OUT_OF_RANGE": "the output has left the trip range",
}
# The C source uses these thresholds under their own names.
_SHARED = {
    screen: "SUSPECT ROUGHNESS_KEPT NOISE_MEMORY MISS_OVER_NOISE PRINTED_DIGITS "
    "ABSURD MOST_ABSURD REPEATED_WILD",
    guard: "AT_LIMIT STILL_AT_LIMIT FAR_FROM_LIMIT LEAST_DEAD_BAND PATIENCES_NEAR",
    state: "GUARD_MARGIN",
}
_LARGEST_READING = (1e30, screen._LARGEST, "a larger one counts as missing")


def is_pid(tuning: Tuning) -> bool:
    return DESIGNS[tuning["law"]].is_pid


def constants(tuning: Tuning, numbers: Numbers) -> str:
    """Raises LookupError, TypeError, ValueError or ArithmeticError if the tuning is damaged."""
    parts = [_settings, _pid if is_pid(tuning) else _linear, _watching]
    if tuning["feedforward"]:
        parts.append(_feedforward)
    return "\n".join("".join(part(tuning, numbers)) for part in parts)


def _whole(value: Any, least: int, most: int) -> int:
    if not least <= value <= most:
        raise ValueError(value)
    return int(value)


def _settings(tuning: Tuning, numbers: Numbers) -> list[str]:
    given, period = tuning["settings"], float(tuning["period_s"])
    stride, (low, high) = _whole(tuning["stride"], 1, 2**31 - 1), given["limits"]
    if not (low <= given["safe_output"] <= high and math.isfinite(high - low)):
        raise ValueError("limits")
    if not period and (given["slew"] or given["ramp"]):
        raise InputError("The tuning has a ramp or a slew limit but no rate; tune with --rate.")
    ramp = given["ramp"] * period
    return [
        numbers.define("PERIOD_S", period, "the law holds only at this period; 0 if unknown"),
        numbers.define("SETPOINT", given["setpoint"], "the one that it was tuned at"),
        numbers.define("LOW", low, "the limits of the command"),
        numbers.define("HIGH", high),
        numbers.define("SAFE_OUTPUT", given["safe_output"]),
        numbers.define("TRIP_LOW", given["trip"][0], "the range that y must stay in"),
        numbers.define("TRIP_HIGH", given["trip"][1]),
        numbers.define("SLEW_STEP", given["slew"] * period, "in a sample; 0 for no limit"),
        numbers.define("RAMP_STEP", ramp, "the same, for the set point"),
        numbers.define("RAMP_AHEAD", max(tuning["design"]["lead"], 0.0) * stride * ramp),
        define("STRIDE", stride, "samples in a row"),
    ]


def _pid(tuning: Tuning, numbers: Numbers) -> list[str]:
    design, stride = tuning["design"], tuning["stride"]
    kp, ki, kd = design["kp"], design["ki"] / stride, design["kd"] * stride
    gains = {"KP": kp, "KI": ki, "KD": kd, "SLOPE_LAG": DERIVATIVE_LAG * abs(kd / kp) if kp else 0}
    return [numbers.define(name, value) for name, value in gains.items()]


def _linear(tuning: Tuning, numbers: Numbers) -> list[str]:
    plant, design = tuning["plant"], tuning["design"]
    order, delay = _whole(plant["order"], 1, MOST_ORDER), _whole(plant["delay"], 1, MOST_DELAY)
    tables = {
        "PLANT_A_SUMS": (np.cumsum(plant["a"]), order),
        "PLANT_B": (plant["b"], order + 1),
        "FAST_SUMS": (np.cumsum(design["fast"]), order),
        "LAW_S": (design["s"], order + 1),
        "LAW_W": (design["w"], order + 1),
        "LAW_H": (design["h"], delay),
        "COPY_GAINS": (np.cumsum(design["following"] - plant["a"]), order),
    }
    return [
        define("ORDER", order),
        define("DELAY", delay, "in rows"),
        numbers.define("SHAPING", design["shaping"], "the pole of the set point's filter"),
        numbers.define("SETPOINT_GAIN", float(design["following"][0]) / float(plant["b"][0])),
        *(
            numbers.table(name, [values[at] for at in range(count)])
            for name, (values, count) in tables.items()
        ),
    ]


def _feedforward(tuning: Tuning, numbers: Numbers) -> list[str]:
    path = tuning["feedforward"]
    delay = max(min(path["delay"] - tuning["plant"]["delay"], int(path["lateness"])), 0)
    return [
        numbers.define("FORWARD_GAIN", path["gain"]),
        define("FORWARD_DELAY", _whole(delay, 0, 2 * MOST_DELAY), "in rows"),
        numbers.define("FORWARD_LAG", path["lateness"] - delay, "negative for a lead"),
    ]


def _watching(tuning: Tuning, numbers: Numbers) -> list[str]:
    design, watched, period = tuning["design"], tuning["guard"], tuning["period_s"]
    settle = max(design["settle"] * tuning["stride"], FEWEST_SETTLING_SAMPLES)
    outage = state._SHORTEST_OUTAGE_S / period if period else 0.0
    most_missing = int(max(watched["patience"], state._FEWEST_MISSING, outage * (1 + 1e-12)))
    standing = 1.0 if watched.get("is_strict") else guard._PATIENCES_STANDING
    return [
        "/* The values of s.fault */\n",
        *(define(name, getattr(guard, name), meaning) for name, meaning in _FAULTS.items()),
        "\n",
        define("IS_GUARDED", watched["patience"] > 0),
        numbers.define("PATIENCE", watched["patience"], "samples that the guard waits"),
        numbers.define("PATIENCES_STANDING", standing),
        define("MOST_MISSING", f"{min(most_missing, 2**32 - 2)}UL", "readings on end"),
        define("COASTS", bool(watched.get("coasts")), "the plant is too slow to stop dead"),
        numbers.define("SPEED_SHARE", 4.0 / max(watched["patience"], 4.0)),
        numbers.define("DEAD_BAND", watched["dead_band"]),
        numbers.define("NOISE", tuning["sensor"]["noise"], "of the sensor"),
        numbers.define("QUANTUM", tuning["sensor"]["quantum"], "its least step"),
        numbers.define("KICK", design["kick"], "the most that y moves in a row, for a unit step"),
        numbers.define("STIR_KEPT", 1.0 - 1.0 / settle),
        *(
            numbers.define(name, getattr(module, f"_{name}"))
            for module, names in _SHARED.items()
            for name in names.split()
        ),
        numbers.by_precision({"LARGEST_READING": _LARGEST_READING}),
    ]
