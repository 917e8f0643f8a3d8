"""Making the estimator that the settings ask for."""

import logging
import math
import os
from typing import Any, NamedTuple

from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.kinds import class_named
from rtrls.estimators.loading import load
from rtrls.estimators.settings import AUTO, ModelSettings
from rtrls.estimators.state_file import to_json
from rtrls.settings.declare import flag_of
from rtrls.settings.values import Column

_NOISY_INPUT = ("input_cov", "output_var", "debias")
_NOT_WITH_NOISY_INPUT = (
    "window",
    "stride",
    "block_cov",
    "huber",
    "drift",
    "auto_forgetting",
    "hold_at_rest",
)
# These say which estimator it is. Any other setting is its keyword of the same name.
_NO_KEYWORDS = {"states", "resume", "prior_cov", "bounds", *_NOISY_INPUT}

_log = logging.getLogger("rtrls")


class Named(NamedTuple):
    """The columns for each use, as the user named them."""

    x: tuple[Column, ...]
    u: tuple[Column, ...]
    y: tuple[Column, ...]
    has_command: bool = False  # the command sent is the input of a dynamic model that has no u
    can_choose: bool = False  # u is enough, since the caller can choose a structure


def make_model(settings: ModelSettings, named: Named, checkpoint: str | None = None) -> Estimator:
    path = settings.resume
    if path is not None and path == checkpoint and not os.path.exists(path):
        _log.warning(f"There is no {path} yet, so the estimate starts afresh.")
        path = None
    if path is None:
        return _new_model(settings, named)
    try:
        saved = load(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    if settings.forgetting is not None:
        saved.forgetting = _options(settings)["forgetting"]
    # The columns alone may be given; any more must describe the model that was saved.
    if settings.given().keys() - {"resume", "states", "forgetting"}:
        described = _new_model(settings, named)
        described.forgetting = saved.forgetting
        if not is_same_model(described, saved):
            raise InputError(
                f"{path} holds {saved!r}, not the model of these flags; leave them out."
            )
        saved._asked_for = described._asked_for
    return saved


def is_same_model(one: Estimator, other: Estimator) -> bool:
    descriptions = [(type(each), to_json(each._current_arguments())) for each in (one, other)]
    return descriptions[0] == descriptions[1]


def _new_model(settings: ModelSettings, named: Named) -> Estimator:
    _check_one_model(settings, named)
    options = _options(settings)
    model = _of_kind(settings, named, options)
    if settings.bounds:  # Only a model knows the names of its parameters.
        model = _of_kind(settings, named, options | {"bounds": _box(settings, named, model)})
        model._asked_for = _labels(settings, named, model)
    return model


def _labels(settings: ModelSettings, named: Named, model: Estimator) -> tuple[list[str], list[str]]:
    inputs = [str(column) for column in named.x or named.u] or ["command"] * model.inputs
    return inputs, [str(column) for column in settings.states or named.y]


def _box(
    settings: ModelSettings, named: Named, model: Estimator
) -> tuple[list[float], list[float]]:
    names = model._names(*_labels(settings, named, model))
    low, high = [-math.inf] * model.n, [math.inf] * model.n
    for key, (least, most) in settings.bounds:
        typed = str(key)
        alike = [at for at, name in enumerate(names) if name.casefold() == typed.casefold()]
        found = [at for at in alike if names[at] == typed] or alike
        if len(found) != 1:
            how_many = "several parameters" if found else "no parameter"
            raise InputError(f"--bounds {typed} names {how_many}; choose from {', '.join(names)}.")
        (at,) = found
        low[at], high[at] = max(low[at], least), min(high[at], most)
        if low[at] > high[at]:
            raise InputError(f"The --bounds on {typed} leave it no value; give one range.")
    return low, high


def _of_kind(settings: ModelSettings, named: Named, options: dict[str, Any]) -> Estimator:
    if not (settings.states or settings.orders()):
        return _regression(settings, named, options)
    _refuse(settings.given(), (*_NOISY_INPUT, "block_cov"), "is for a regression on --x")
    if settings.states:
        inputs = len(named.u) or int(named.has_command)
        return class_named("StateTransition")(len(settings.states), inputs=inputs, **options)
    ((kind, orders),) = settings.orders().items()
    if orders == AUTO:
        raise InputError("Only `rtrls fit --arx auto` chooses orders; record a run, then fit it.")
    has_input = orders[kind.orders.split(",").index("NB")] != 0
    if has_input and not (named.u or named.has_command):
        raise InputError(
            f"--{kind.flag} needs the input's column; give --u, or NB = 0 for no input."
        )
    if named.u and not has_input:
        raise InputError("With NB = 0 the model has no input; leave out --u.")
    return class_named(kind.name)(
        *orders, inputs=len(named.u) or 1, outputs=len(named.y), **options
    )


def _check_one_model(settings: ModelSettings, named: Named) -> None:
    kinds = ["x"] * bool(named.x) + [kind.flag for kind in settings.orders()]
    kinds += ["states"] * bool(settings.states)
    if len(kinds) > 1:
        raise InputError(
            f"--{kinds[0]} and --{kinds[1]} are different models; "
            "choose one (a dynamic model's inputs are --u)."
        )
    if named.y and settings.states:
        raise InputError("--states names the outputs; leave out --y.")
    if not (named.y or settings.states):
        example = "--y speed --u pwm" + " --arx 2,2,1" * (not named.can_choose)
        raise InputError(f"Say which column is the output with --y, as in {example}.")
    if named.u and kinds in ([], ["x"]):
        raise InputError(
            "--u needs a dynamic model; add --arx NA,NB,NK, or use --x for a regression."
        )
    if not kinds and not settings.offset:
        if named.has_command:
            raise InputError("Give a model from the command to --y, such as --arx 2,2,1.")
        dynamic = "to have a dynamic model chosen" if named.can_choose else "with --arx NA,NB,NK"
        raise InputError(f"Give a model: --x COL for a regression, or --u COL {dynamic}.")


def _regression(settings: ModelSettings, named: Named, options: dict[str, Any]) -> Estimator:
    if not settings.given().keys() & set(_NOISY_INPUT):
        kind = class_named("WindowRLS" if settings.window else "RLS")
        return kind(len(named.x), outputs=len(named.y), **options)
    _refuse(options, _NOT_WITH_NOISY_INPUT, "does not go with --input-cov")
    if len(named.y) > 1 or settings.input_cov is None or settings.output_var is None:
        raise InputError("Noisy inputs need --input-cov, --output-var and a single --y.")
    noise = settings.input_cov, settings.output_var
    return class_named("NoisyInputRLS")(len(named.x), *noise, debias=settings.debias, **options)


def _options(settings: ModelSettings) -> dict[str, Any]:
    left_out = _NO_KEYWORDS | {kind.flag for kind in settings.orders()}
    options = {name: value for name, value in settings.given().items() if name not in left_out}
    if settings.stride and not settings.window:
        raise InputError("--stride belongs to a window; give --window too.")
    if settings.forgetting == AUTO:
        options |= {"auto_forgetting": True, "forgetting": 1.0}
    if settings.prior_cov is not None:
        options["prior"] = options.get("prior", 0.0), settings.prior_cov
    elif settings.prior is not None:
        raise InputError(
            "--prior needs its covariance, --prior-cov; for a mere guess use --attraction."
        )
    return options


def _refuse(given: dict[str, Any], names: tuple[str, ...], why: str) -> None:
    for name in names:
        if name in given:
            raise InputError(f"{flag_of(name)} {why}; leave it out.")
