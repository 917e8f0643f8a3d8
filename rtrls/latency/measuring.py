"""Running the tests in turn."""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from datetime import datetime
from typing import Any

from rtrls.errors import SourceError
from rtrls.estimators.summary import json_ready
from rtrls.latency.cyclictest import cyclictest_keys
from rtrls.latency.host import advise, inspect_host
from rtrls.latency.link import check_source, link_broke, link_subject
from rtrls.latency.plan import make_plan
from rtrls.latency.results import Result
from rtrls.latency.session import Session, Subject, background_load, port_for
from rtrls.latency.settings import TESTS, LatencySettings
from rtrls.latency.sweep import highest_rate
from rtrls.latency.tick import model_for, tick_subject
from rtrls.latency.timer import pooled
from rtrls.runtime.compiled.histogram import new_histogram, summary_us
from rtrls.runtime.links.transports import Transport

_DEFAULT_LINK = "pty" if os.name == "posix" else "tcp"


class Measurement:
    """What was found. If a link broke after some tests, `failure` says so."""

    def __init__(
        self, session: Session, results: dict[str, Result], failure: SourceError | None
    ) -> None:
        self.plan, self.results, self.failure = session.plan, results, failure
        self.interrupted, self.warnings = session.interrupted, list(session.denials)
        self.started, self.ended = session.started, datetime.now().astimezone()
        self.host = inspect_host()
        self.advice = advise(self.host, self.plan, results)

    def as_dict(self) -> dict[str, Any]:
        tests = {name: result.as_dict() for name, result in self.results.items()}
        nothing = {"latency_us": summary_us(new_histogram()), "deadline_misses": 0, "ticks": 0}
        first = next(iter(tests.values()), nothing)
        return json_ready(
            {
                **{key: first[key] for key in nothing},
                "rate_hz": self.plan.rate_hz,
                **dict.fromkeys(TESTS),
                **tests,
                "load": self.plan.load,
                "miss_budget": self.plan.miss_budget,
                "interrupted": self.interrupted,
                "host": dataclasses.asdict(self.host),
                "advice": self.advice,
                "warnings": self.warnings,
                **cyclictest_keys(
                    next(iter(self.results.values()), None),
                    self.started,
                    self.ended,
                    is_realtime=self.host.realtime_kernel,
                    has_failed=self.failure is not None,
                ),
            }
        )


def measure(settings: LatencySettings, tell: Callable[[str], None]) -> Measurement:
    session, results = Session(make_plan(settings), tell), dict[str, Result]()
    try:
        with session.until_interrupted(), contextlib.ExitStack() as opened:
            subjects = _prepare(settings, session, opened)
            opened.enter_context(background_load(session.plan.load))
            for name, threads in subjects.items():
                _measure(name, threads, session, results)
    except SourceError as failure:
        if not results:
            raise
        return Measurement(session, results, failure)
    return Measurement(session, results, None)


def _prepare(
    settings: LatencySettings, session: Session, opened: contextlib.ExitStack
) -> dict[str, list[Subject]]:
    """All the tests, so that a bad model or a dead link is found before any is run."""
    plan, link = session.plan, settings.tests.link or _DEFAULT_LINK
    check_source(link)
    model = model_for(settings) if "tick" in plan.tests else None
    subjects = {}
    if "timer" in plan.tests:
        about = "waking early" if plan.host.wake_early else "waking from sleep"
        about = "waking from a spin" if plan.host.spin else about
        subjects["timer"] = [Subject(about, port_for(Transport(), plan.host)) for _ in plan.cpus]
    if model is not None:
        subjects["tick"] = [tick_subject(model, session)]
    if "link" in plan.tests:
        subjects["link"] = [opened.enter_context(link_subject(link, settings.tests.baud, session))]
    return subjects


def _measure(
    name: str, threads: list[Subject], session: Session, results: dict[str, Result]
) -> None:
    """The result is entered first, so that it is there however the test ends."""
    plan, subject = session.plan, threads[0]
    if session.interrupted:
        return
    first, *others = session.paced(threads, plan.rate_hz)
    result = results[name] = Result(subject.about, first, others, plan.cpus)
    session.tell(f"measuring the {name}: {subject.about}")
    if not session.run(*result.threads):
        raise link_broke(subject)

    def holds(rate_hz: float) -> bool:
        trials = session.paced(threads, rate_hz)
        for trial in trials:
            trial.most_misses = int(plan.miss_budget * trial.most_ticks)
        if not session.run(*trials):
            raise link_broke(subject)
        if session.interrupted:
            raise KeyboardInterrupt
        result.trials.append(pooled(trials))
        is_held = all(trial.monitor.misses <= trial.most_misses for trial in trials)
        session.tell(f"  {rate_hz:,.10g} Hz {'holds' if is_held else 'misses too often'}")
        return is_held

    if plan.sweeps:
        result.highest_rate_hz = highest_rate(holds, plan.rate_hz)
