"""Making the estimator that the flags ask for."""

import os
from typing import Any

from rtrls.cli import flags, values
from rtrls.cli.text import say
from rtrls.errors import InputError
from rtrls.estimators.armax import ARMAX
from rtrls.estimators.arx import ARX
from rtrls.estimators.base import Estimator
from rtrls.estimators.loading import load
from rtrls.estimators.noisy_input import NoisyInputRLS
from rtrls.estimators.rls import RLS
from rtrls.estimators.state_file import to_json
from rtrls.estimators.transition import StateTransition
from rtrls.estimators.window_rls import WindowRLS
from rtrls.signals.selection import as_columns

COLUMN_FLAGS = ("y", "x", "u", "weight", "forgetting_column")
MODEL_FLAGS = flags.by_name(flags.MODEL).keys()
_KINDS = ("x", "arx", "armax", "states")
_NOISY_INPUT_FLAGS = ("input_cov", "output_var", "debias")
_NOT_WITH_NOISY_INPUT = ("window", "stride", "block_cov", "huber", "drift", "auto_forgetting")


def column_flags(given: dict[str, Any]) -> dict[str, Any]:
    columns = {name: given[name] for name in COLUMN_FLAGS if name in given}
    return columns | ({"y": given["states"]} if "states" in given else {})


def make_model(given: dict[str, Any], *, has_command: bool = False) -> Estimator:
    """With `has_command`, the command sent is the input of a dynamic model that has no --u."""
    path = given.get("resume")
    if path is not None and path == given.get("checkpoint") and not os.path.exists(path):
        say(f"There is no {path} yet, so the estimate starts afresh.")
        path = None
    if path is None:
        return _new_model(given, has_command)
    try:
        saved = load(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    if "forgetting" in given:
        saved.forgetting = _options(given)["forgetting"]
    # The columns alone may be given; any more must describe the model that was saved.
    if given.keys() & MODEL_FLAGS - {*COLUMN_FLAGS, "states", "forgetting"}:
        described = _new_model(given, has_command)
        described.forgetting = saved.forgetting
        if not is_same_model(described, saved):
            raise InputError(
                f"{path} holds {saved!r}, not the model of these flags; leave them out."
            )
    return saved


def is_same_model(one: Estimator, other: Estimator) -> bool:
    descriptions = [(type(each), to_json(each._current_arguments())) for each in (one, other)]
    return descriptions[0] == descriptions[1]


def _new_model(given: dict[str, Any], has_command: bool) -> Estimator:
    kind = _kind(given)
    outputs = len(as_columns(given.get("y", given.get("states"))))
    inputs, options = len(as_columns(given.get("x", given.get("u")))), _options(given)
    if kind == "x":
        return _regression(given, inputs, outputs, options)
    _refuse(given, (*_NOISY_INPUT_FLAGS, "block_cov"), "is for a regression on --x")
    if kind == "states":
        return StateTransition(outputs, inputs=inputs or int(has_command), **options)
    letters = "NA,NB,NK" if kind == "arx" else "NA,NB,NC,NK"
    if given[kind] == "auto":
        raise InputError("Only `rtrls fit --arx auto` chooses orders; record a run, then fit it.")
    orders = values.orders(kind, given[kind], letters)
    if orders[1] != 0 and not (inputs or has_command):
        raise InputError(f"--{kind} needs the input's column; give --u, or NB = 0 for no input.")
    if orders[1] == 0 and inputs:
        raise InputError("With NB = 0 the model has no input; leave out --u.")
    return (ARX if kind == "arx" else ARMAX)(
        *orders, inputs=inputs or 1, outputs=outputs, **options
    )


def _kind(given: dict[str, Any]) -> str:
    kinds = [name for name in _KINDS if name in given]
    if len(kinds) > 1:
        raise InputError(
            f"--{kinds[0]} and --{kinds[1]} are different models; "
            "choose one (a dynamic model's inputs are --u)."
        )
    if ("y" in given) == ("states" in given):
        if "y" in given:
            raise InputError("--states names the outputs; leave out --y.")
        raise InputError(
            "Say which column is the output with --y, as in --y speed --u pwm --arx 2,2,1."
        )
    if "u" in given and kinds in ([], ["x"]):
        raise InputError(
            "--u needs a dynamic model; add --arx NA,NB,NK, or use --x for a regression."
        )
    if not kinds and not given.get("offset"):
        raise InputError("Give a model: --x COL for a regression, or --u COL with --arx NA,NB,NK.")
    return kinds[0] if kinds else "x"


def _regression(given: dict[str, Any], n: int, outputs: int, options: dict[str, Any]) -> Estimator:
    if any(given.get(name) not in (None, False) for name in _NOISY_INPUT_FLAGS):
        _refuse(given | options, _NOT_WITH_NOISY_INPUT, "does not go with --input-cov")
        if outputs > 1 or not {"input_cov", "output_var"} <= given.keys():
            raise InputError("Noisy inputs need --input-cov, --output-var and a single --y.")
        noise = values.matrix("input_cov", given["input_cov"]), given["output_var"]
        return NoisyInputRLS(n, *noise, debias=given.get("debias", False), **options)
    return (WindowRLS if "window" in options else RLS)(n, outputs=outputs, **options)


def _options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given[name] for name in given.keys() & {"window", "stride", "huber"}}
    options |= {name: True for name in ("offset", "auto_forgetting") if given.get(name)}
    for name in given.keys() & {"drift", "attraction", "block_cov"}:
        options[name] = values.matrix(name, given[name])
    if "stride" in given and "window" not in given:
        raise InputError("--stride belongs to a window; give --window too.")
    if given.get("forgetting") == "auto":
        options |= {"auto_forgetting": True, "forgetting": 1.0}
    elif "forgetting" in given:
        options["forgetting"] = values.matrix("forgetting", given["forgetting"])
    if "prior_cov" in given:
        theta = values.matrix("prior", given.get("prior", "0"))
        options["prior"] = theta, values.matrix("prior_cov", given["prior_cov"])
    elif "prior" in given:
        raise InputError(
            "--prior needs its covariance, --prior-cov; for a mere guess use --attraction."
        )
    return options


def _refuse(given: dict[str, Any], names: tuple[str, ...], why: str) -> None:
    for name in names:
        if given.get(name) not in (None, False):
            raise InputError(f"{flags.spelled(name)} {why}; leave it out.")
