"""Running the tests in turn, and writing what they found."""

import contextlib
import dataclasses
import os
import sys
from pathlib import Path
from typing import Any

from rtrls.cli.latency.host import Host, advise, inspect_host
from rtrls.cli.latency.link import check_source, link_broke, link_subject
from rtrls.cli.latency.plan import TESTS, make_plan
from rtrls.cli.latency.plot import check_plot, write_plot
from rtrls.cli.latency.results import Result, cyclictest_histogram, result_lines
from rtrls.cli.latency.session import Session, Subject, background_load, port_for
from rtrls.cli.latency.sweep import highest_rate
from rtrls.cli.latency.tick import model_for, tick_subject
from rtrls.cli.text import print_json, printable, say
from rtrls.errors import SourceError
from rtrls.estimators.summary import json_ready
from rtrls.runtime.compiled.histogram import new_histogram, summary_us
from rtrls.runtime.links.transports import Transport

_DEFAULT_LINK = "pty" if os.name == "posix" else "tcp"


def latency(given: dict[str, Any]) -> int:
    session = Session(make_plan(given))
    if "plot" in given:
        check_plot(given["plot"])
    results: dict[str, Result] = {}
    try:
        with session.until_interrupted(), contextlib.ExitStack() as opened:
            subjects = _prepare(given, session, opened)
            opened.enter_context(background_load(session.plan.load))
            for name, subject in subjects.items():
                _measure(name, subject, session, results)
    except SourceError:
        if results:
            _report(given, session, results)
        raise
    _report(given, session, results)
    return 0


def _prepare(
    given: dict[str, Any], session: Session, opened: contextlib.ExitStack
) -> dict[str, Subject]:
    """All the tests, so that a bad model or a dead link is found before any is run."""
    plan, link = session.plan, given.get("link", _DEFAULT_LINK)
    check_source(link, plan.loop.baud)
    model = model_for(given) if "tick" in plan.tests else None
    subjects = {}
    if "timer" in plan.tests:
        about = "waking from a spin" if plan.loop.spin else "waking from sleep"
        subjects["timer"] = Subject(about, port_for(Transport(), plan.loop.spin))
    if model is not None:
        subjects["tick"] = tick_subject(model, session)
    if "link" in plan.tests:
        subjects["link"] = opened.enter_context(link_subject(link, given.get("baud"), session))
    return subjects


def _measure(name: str, subject: Subject, session: Session, results: dict[str, Result]) -> None:
    """The result is entered first, so that it is there however the test ends."""
    plan = session.plan
    if session.interrupted:
        return
    result = results[name] = Result(subject.about, session.paced(subject, plan.rate_hz))
    session.tell(f"measuring the {name}: {subject.about}")
    if not session.run(result.timer):
        raise link_broke(subject)

    def holds(rate_hz: float) -> bool:
        trial = session.paced(subject, rate_hz)
        trial.most_misses = int(plan.miss_budget * trial.most_ticks)
        if not session.run(trial):
            raise link_broke(subject)
        if session.interrupted:
            raise KeyboardInterrupt
        result.trials.append(trial)
        is_held = trial.monitor.misses <= trial.most_misses
        session.tell(f"  {rate_hz:,.10g} Hz {'holds' if is_held else 'misses too often'}")
        return is_held

    if plan.sweeps:
        result.highest_rate_hz = highest_rate(holds, plan.rate_hz)


def _report(given: dict[str, Any], session: Session, results: dict[str, Result]) -> None:
    plan, host = session.plan, inspect_host()
    advice = advise(host, plan, results)
    first = next(iter(results.values()), None)
    histogram = cyclictest_histogram(first.timer) if first and plan.bins else ""
    if given.get("json"):
        print_json(json_ready(_as_dict(session, results, host, advice)))
    else:
        lines = result_lines(results, plan.miss_budget)
        if not plan.quiet:
            lines += ["", *host.lines(), *(f"advice: {sentence}" for sentence in advice)]
        # A histogram has standard output to itself, for the scripts that read cyclictest's.
        shown = "" if "histfile" in given else histogram
        print(shown, end="", flush=True)
        print(
            "\n".join(map(printable, lines)), file=sys.stderr if shown else sys.stdout, flush=True
        )
    for denial in session.denials:
        say(f"warning: {denial}")
    if histogram and "histfile" in given:
        Path(given["histfile"]).write_text(histogram)
    if results and "plot" in given:
        write_plot(given["plot"], results)


def _as_dict(
    session: Session, results: dict[str, Result], host: Host, advice: list[str]
) -> dict[str, Any]:
    tests = {name: result.as_dict() for name, result in results.items()}
    nothing = {"latency_us": summary_us(new_histogram()), "deadline_misses": 0, "ticks": 0}
    first = next(iter(tests.values()), nothing)
    return {
        **{key: first[key] for key in nothing},
        "rate_hz": session.plan.rate_hz,
        **dict.fromkeys(TESTS),
        **tests,
        "load": session.plan.load,
        "miss_budget": session.plan.miss_budget,
        "interrupted": session.interrupted,
        "host": dataclasses.asdict(host),
        "advice": advice,
        "warnings": session.denials,
    }
