"""A fitted model, with all that there is to say about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rtrls.analysis import certainty, checks
from rtrls.analysis.checks import Evidence, Standards
from rtrls.analysis.choosing import Choice
from rtrls.analysis.experiment import Account, Source, name_of, read_newest
from rtrls.analysis.search import handover
from rtrls.analysis.settings import FitSettings
from rtrls.estimators.base import Estimator
from rtrls.estimators.kinds import KINDS
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.summary import doubts
from rtrls.settings.declare import as_flags
from rtrls.signals.batch import Rows
from rtrls.text import command_line


@dataclass
class Result:
    model: Estimator
    facts: dict[str, Any]
    title: str
    labels: tuple[list[str], list[str]]  # of the inputs and the outputs
    standards: Standards
    run_line: str | None = None  # the command that carries a choice to a live run
    rows: Rows | None = None  # those that it was scored on, if they are at hand


@dataclass
class Findings:
    """What a way of fitting must bring back for a `Result`."""

    model: Estimator
    labels: tuple[list[str], list[str]]
    accounts: Sequence[Account]
    evidence: dict[int, Evidence]  # by the number of the file
    samples: int
    rejected: int
    standards: Standards
    choice: Choice | None = None
    notes: list[str] = field(default_factory=list)


def conclude(findings: Findings, settings: FitSettings) -> Result:
    model, choice, (inputs, outputs) = findings.model, findings.choice, findings.labels
    account, names = Account.pooled(findings.accounts, model), model._names(inputs, outputs)
    counts, unexcited = dict(account.counts), [names[index] for index in model.unexcited]
    unfilled = counts.pop("unfilled")
    chosen = _flags_of_choice(choice, account.rate_hz)
    dynamics = (
        model._dynamics(account.rate_hz, inputs, outputs) if isinstance(model, Lagged) else []
    )
    readouts = ("theta", "stderr", "rss", "rank", "condition", "alarms")
    facts = {
        "names": names,
        "outputs": outputs,
        **{name: getattr(model, name) for name in readouts},
        "samples": findings.samples,
        "rejected": findings.rejected + counts["malformed"] + counts.pop("stale"),
        **counts,
        "rate_hz": account.rate_hz,
        "structure": command_line([*_structure(model, settings, inputs), *chosen]),
        "dynamics": dynamics,
        "unexcited": unexcited,
        "fit_percent": checks.percentages(list(findings.evidence.values())),
        "detected": account.detected,
        "warnings": [*account.warnings, *findings.notes],
    }
    if findings.rejected > unfilled:
        rejection = f"Samples rejected for an empty, NaN or infinite value: {findings.rejected:,}."
        facts["warnings"].append(rejection)
    facts["warnings"] += doubts(model, unexcited) + _checks(findings, account.rate_hz)
    if choice and choice.ranking:
        facts["ranking"] = [_in_hertz(each, account.rate_hz) for each in choice.ranking]
    if settings.output.validate:
        _validate(facts, findings, settings.output.validate, settings)
    return Result(model, facts, account.name, findings.labels, findings.standards)


def _checks(findings: Findings, rate_hz: float | None) -> list[str]:
    model, choice, standards = findings.model, findings.choice, findings.standards
    found = []
    for number, evidence in findings.evidence.items():
        account = findings.accounts[number]
        is_told = any("--huber" in warning for warning in account.warnings)
        if not (is_told or standards.is_tracking or "huber" in model._current_arguments()):
            prefix = f"{account.name}: " * (len(findings.accounts) > 1)
            found += [prefix + each for each in checks.outlier_doubts(evidence)]
    found += checks.fit_doubts(model, list(findings.evidence.values()), standards)
    setting = certainty.Setting(findings.labels[0], model.samples, rate_hz)
    if choice and choice.found:
        tolerance = certainty.CHOSEN if standards.is_chosen else certainty.NAMED
        found += certainty.search_doubts(choice.found, setting, tolerance)
        if better := choice.found.better:
            flags = command_line(_flags(handover.settings_of(better)))
            found.append(
                "The residuals still follow the input, so these orders or delays bias the "
                f"estimate; try {flags}, which fits clearly better."
            )
    elif not standards.is_tracking:
        found += certainty.model_doubts(model, setting)
    if choice and choice.is_delay_at_edge:
        found.append(
            "The delay is at the edge of the search, which ends at half of the record, so it may "
            "be longer; record for longer after the input changes, or give it with --oe NB,NF,NK."
        )
    if choice and choice.is_better_apart:
        found.append(
            "A model of each output alone simulates much better than this one of them all; fit "
            "them with one --y at a time."
        )
    return found


def _validate(
    facts: dict[str, Any], findings: Findings, source: Source, settings: FitSettings
) -> None:
    model, name = findings.model, name_of(source)
    rows, account = read_newest(source, settings, model)
    facts["validation"] = checks.percentages([checks.examine(model, rows, findings.standards)])
    facts["warnings"] += [f"{name}: {warning}" for warning in account.warnings]
    own_hz, other_hz = facts["rate_hz"], account.rate_hz
    if isinstance(model, Lagged) and own_hz and other_hz and abs(other_hz / own_hz - 1.0) > 0.05:
        facts["warnings"].append(
            f"{name} has {other_hz:.4g} Hz and the model {own_hz:.4g} Hz, so the validation says "
            "little; give --resample HZ."
        )
    facts["warnings"] += checks.validation_doubts(facts["fit_percent"], facts["validation"], name)


def _flags(settings: dict[str, Any]) -> list[str]:
    return as_flags(settings, FitSettings.declarations())


def _structure(model: Estimator, settings: FitSettings, inputs: list[str]) -> list[str]:
    """From the model itself, since it may come from a recording or a saved state."""
    (kind,) = (each for each in KINDS if each.name == model._kind().__name__)
    named: dict[str, Any] = {}
    if kind.orders:
        named[kind.flag] = [getattr(model, order.lower()) for order in kind.orders.split(",")]
    elif not isinstance(model, Lagged):
        named["x"] = settings.signals.x or inputs
    options = {
        name: value.tolist() if hasattr(value, "tolist") else value
        for name, value in settings.model.given().items()
        if name != "resume"
    }
    return _flags(named | {"offset": bool(model._model.offset)} | _without(options, named))


def _without(options: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in named}


def _flags_of_choice(choice: Choice | None, rate_hz: float | None) -> list[str]:
    if not (choice and choice.preparation.cutoff):
        return []
    return ["--prefilter", f"{choice.preparation.cutoff * (rate_hz or 1.0):.3g}"]


def _in_hertz(rank: dict[str, Any], rate_hz: float | None) -> dict[str, Any]:
    cutoff = {"prefilter": rank["cutoff"] * (rate_hz or 1.0)} if "cutoff" in rank else {}
    return _without(rank, {"cutoff": None}) | cutoff
