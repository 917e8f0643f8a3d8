"""Putting a header together from the parts that a state needs."""

import hashlib
from typing import NamedTuple

import rtrls
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.export import estimator as estimators
from rtrls.export import law as laws
from rtrls.export.spelling import Numbers, define, fixed_source, quoted, renamed

SIGNATURE = "/* Written by rtrls export"


class Header(NamedTuple):
    text: str
    warnings: list[str]


def make_header(estimator: Estimator, source: str, name: str, *, is_double: bool) -> Header:
    """`source` names the state, for the reader. The law alone will do if there is one."""
    tuning, obstacle = estimator._tuning, estimators.obstacle(estimator)
    if obstacle and tuning is None:
        raise InputError(
            f"{obstacle} cannot be exported; fit a plain RLS or ARX with one output, which may "
            "have forgetting, an offset and a prior."
        )
    learner = None if obstacle else estimator
    try:
        body = renamed(_body(learner, tuning, Numbers(is_double)), name)
        warnings = _law_doubts(tuning) if tuning else []
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"The state in {source} is damaged; use another copy.") from error
    if obstacle:
        warnings.append(
            f"{obstacle} cannot be exported, so the header holds the law alone, and no "
            f"{name}_update; tune with a plain ARX to have both."
        )
    elif not is_double:
        warnings += estimators.float32_doubts(estimator)
    # Two different headers of one name then clash, where the second would silently be skipped.
    once = f"{name}_INCLUDED_{hashlib.sha256(body.encode()).hexdigest()[:8]}"
    top = _introduction(learner, tuning, source, name)
    return Header(f"{top}#ifndef {once}\n#define {once}\n\n{body}\n#endif\n", warnings)


def _law_doubts(tuning: laws.Tuning) -> list[str]:
    doubts = []
    if not tuning["proven_way"] > 0.0:
        doubts.append("The loop had not yet come to rest under this law; tune for longer.")
    if not tuning["period_s"]:
        doubts.append("The tuning has no rate; call the law at the rate that it was tuned at.")
    if tuning["feedforward"] and not tuning["feedforward"]["gain"]:
        doubts.append("The disturbance's effect has not been learned; tune while it varies.")
    return doubts


def _body(estimator: Estimator | None, tuning: laws.Tuning | None, numbers: Numbers) -> str:
    has = {
        "HAS_ESTIMATOR": estimator is not None,
        "HAS_LAGS": estimator is not None and estimators.has_lags(estimator),
        "HAS_OPEN_DIRECTIONS": estimator is not None and estimator.rank < estimator.n,
        "HAS_LAW": tuning is not None,
        "HAS_FEEDFORWARD": tuning is not None and bool(tuning["feedforward"]),
        "IS_PID": tuning is not None and laws.is_pid(tuning),
    }
    real, absolute = ("double", "fabs") if numbers.is_double else ("float", "fabsf")
    constants = [
        "#include <math.h>\n",
        f"typedef {real} rig_real;\n" + define("ABS(x)", f"((rig_real){absolute}(x))"),
        "".join(define(flag, value) for flag, value in has.items()),
    ]
    parts, verbs = ["common"], []
    if estimator is not None:
        constants.append(estimators.constants(estimator, numbers))
        parts += ["factor"] + ["nearest"] * has["HAS_OPEN_DIRECTIONS"]
        verbs += [fixed_source("lags")] * has["HAS_LAGS"]
        verbs += [estimators.saved_estimate(estimator, numbers), estimators.regressors(estimator)]
        verbs.append(fixed_source("update"))
    if tuning is not None:
        constants.append(laws.constants(tuning, numbers))
        parts += ["screen", "guard", "pid" if has["IS_PID"] else "linear"]
        parts += ["feedforward"] * has["HAS_FEEDFORWARD"] + ["loop"]
        verbs.append(fixed_source("control"))
    fixed = map(fixed_source, [*parts, "state"])
    return "\n".join([*constants, *fixed, *verbs, fixed_source("init")])


def _introduction(
    estimator: Estimator | None, tuning: laws.Tuning | None, source: str, name: str
) -> str:
    usage, legend = ["rig_t s;", "rig_init(&s);"], []
    if tuning is not None:
        call = "rig_control_with(&s, y, setpoint, d);"
        call = call if tuning["feedforward"] else "rig_control(&s, y, setpoint);"
        usage.append(f"u = {call}   the {tuning['law']} law; then see s.fault")
    if estimator is not None:
        inputs, output, parameters = estimators.labels(estimator)
        usage.append(
            f"error = rig_update(&s, x, y);   {estimator._kind().__name__}; then see s.theta"
        )
        legend += [f"x[{at}] is {quoted(label)}" for at, label in enumerate(inputs)]
        legend.append(f"y is {quoted(output)}")
        legend += [f"s.theta[{at}] is {quoted(label)}" for at, label in enumerate(parameters)]
    lines = ["", *(f"    {renamed(line, name)}" for line in usage), *[""] * bool(legend), *legend]
    return (
        f"{SIGNATURE} {rtrls.__version__}, from {quoted(source)}. Exporting again replaces it.\n"
        + "".join(f" * {line}".rstrip() + "\n" for line in lines)
        + " */\n"
    )
