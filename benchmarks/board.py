"""What an exported header costs on an Uno, and how it fares in float32.

`python -m benchmarks.board` puts both tables in docs/export.md. Neither depends on this machine.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import rtrls
from benchmarks import page
from benchmarks.exported import Cost, Exported, checked_run

PAGE = page.PAGE.with_name("export.md")
FORGETTING, IDLE_ROWS = 0.99, 100_000
_CLOCK_HZ = 16e6
_THETA = np.array([1.0, -2.0, 0.5, 3.0])


def _rows(x: Any, theta: Any, rng: Any) -> tuple[Any, Any]:
    """Rounded to float32, so that every contestant gets the same numbers."""
    y = x @ theta + 0.01 * rng.standard_normal(len(x))
    return x.astype(np.float32).astype(float), y.astype(np.float32).astype(float)


def well_scaled(rng: Any) -> tuple[Any, Any]:
    return _rows(rng.standard_normal((3000, 4)), _THETA, rng)


def far_apart(rng: Any) -> tuple[Any, Any]:
    sizes = np.array([1e4, 1.0, 1e2, 1.0])
    return _rows((1.0 + rng.standard_normal((3000, 4))) * sizes, _THETA / sizes, rng)


def nearly_alike(rng: Any) -> tuple[Any, Any]:
    return _rows(200.0 + 0.1 * rng.standard_normal((3000, 4)), _THETA, rng)


def idle(rng: Any) -> tuple[Any, Any]:
    """The plant has changed by the time that it is excited again."""
    x = rng.standard_normal((1000, 4))
    parts = [
        _rows(np.r_[x[:500], np.tile(x[499], (IDLE_ROWS, 1))], _THETA, rng),
        _rows(x[500:], _THETA[::-1], rng),
    ]
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


CASES: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "Well scaled": well_scaled,
    "Columns 1e4 apart": far_apart,
    "Columns of 200 ± 0.1": nearly_alike,
    "500 rows after 100,000 idle ones": idle,
}


def textbook(x: Any, y: Any, forgetting: float) -> Any:
    """The covariance recursion in float32, from the usual P = 1000·I."""
    single = np.float32
    theta, p = np.zeros(x.shape[1], single), 1000 * np.eye(x.shape[1], dtype=single)
    with np.errstate(all="ignore"):
        for row, target in zip(x.astype(single), y.astype(single), strict=True):
            gain = p @ row / (single(forgetting) + row @ p @ row)
            theta += gain * (target - row @ theta)
            p = (p - np.outer(gain, row @ p)) / single(forgetting)
            if np.isnan(theta).all():
                break
    return theta


def float32_errors(exported: Exported, x: Any, y: Any) -> tuple[float, float]:
    """The header's and the textbook's worst relative errors, against weighted least squares."""
    roots = np.sqrt(FORGETTING ** np.arange(len(y))[::-1])
    exact = np.linalg.lstsq(x * roots[:, None], y * roots)[0]
    ours, theirs = exported.run(x, y)["theta"][-1], textbook(x, y, FORGETTING)
    return np.abs(ours / exact - 1).max(), np.abs(theirs / exact - 1).max()


def float32() -> page.Table:
    exported, rows = Exported(rtrls.RLS(4, forgetting=FORGETTING)), []
    for name, case in CASES.items():
        errors = float32_errors(exported, *case(np.random.default_rng(0)))
        rows.append([name, *("NaN" if np.isnan(each) else f"{each:.0e}" for each in errors)])
    method = (
        "The worst relative error of four parameters at the last row, against least squares in "
        f"float64. Both start from nothing, and forget by {FORGETTING}."
    )
    return page.Table(["Data", "Exported", "Textbook recursion"], rows, method)


def estimator_cost(n: int, *, is_fitted: bool = True) -> Cost:
    rng, model = np.random.default_rng(n), rtrls.RLS(n, forgetting=0.9)
    x = rng.standard_normal((400, n))
    x[100:350] = x[100]
    x[380] *= 1e3
    y = x.sum(axis=1) + 0.01 * rng.standard_normal(len(x))
    if is_fitted:
        model.run(x[:50], y[:50])
    exported = Exported(model, on_uno=True)
    exported.run(x, y)
    return exported.cost()


def _heat(controller: Any, samples: int) -> None:
    """A heater block with a lagging sensor, which gives one wild reading and one NaN."""
    rng, block, sensor = np.random.default_rng(0), 22.0, 22.0
    for sample in range(samples):
        reading = {400: 850.0, 420: np.nan}.get(sample, sensor + 0.1 * rng.standard_normal())
        block += (40 * controller.step(reading) / 255 - 0.068 * (block - 22)) / 16.7
        sensor += 0.2 * (block - sensor)


def law_cost(law: str) -> Cost:
    task = {"rate": 1, "setpoint": 200, "settle": 120, "limits": (0, 255), "trip": (0, 260)}
    # An ARMAX is left out of the header, which then holds the law alone.
    controller = rtrls.Controller(rtrls.ARMAX(2, 2, 1), control=law, **task)
    _heat(controller, 600)
    with Exported(controller, on_uno=True) as exported:
        _heat(exported, 600)
    return exported.cost()


def uno() -> page.Table:
    costs = {f"`rig_update`, n = {n}": estimator_cost(n) for n in (2, 4, 8)}
    costs["The same, n = 8, saved with no data"] = estimator_cost(8, is_fitted=False)
    costs |= {f"`rig_control`, `{law}`": law_cost(law) for law in ("poles", "pid")}
    rows = [
        [name, *(f"{each:,}" for each in cost), f"{1e3 * cost.cycles / _CLOCK_HZ:.2f}"]
        for name, cost in costs.items()
    ]
    version = checked_run("avr-gcc", "-dumpversion").strip()
    method = (
        f"An ATmega328P under simavr, built by avr-gcc {version} with `-Os`. Flash includes the "
        "float arithmetic, which is linked once. Cycles are those of the slowest of 400 or more "
        "calls, with idle rows, spikes and wild readings among them. The laws hold a second-order "
        "heater, with the screen and the guard."
    )
    header = ["", "Flash, bytes", "RAM", "Stack", "Worst cycles", "ms at 16 MHz"]
    return page.Table(header, rows, method)


def main() -> None:
    for name, table in {"float32": float32, "uno": uno}.items():
        content = table().markdown()
        print(content, end="\n\n", flush=True)
        PAGE.write_text(page.with_section(PAGE.read_text("utf-8"), name, content), "utf-8")


if __name__ == "__main__":
    main()
