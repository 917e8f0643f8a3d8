"""The cost of a sample, beside the compiled peers and the others."""

from dataclasses import replace

from benchmarks import fitters
from benchmarks.fitters import Problem, race
from benchmarks.measure import Effort, at_least, at_most, figure
from benchmarks.page import Table

SIZES = (4, 8, 16, 32, 64, 128)
QUICK_SIZES = (8,)
FORGETTING = 0.9999


def throughput(effort: Effort) -> Table:
    rounds, values = effort.pick((9, 800_000), (1, 16_000))
    contenders = {
        "rtrls": fitters.rtrls_run,
        "ols": fitters.polars_ols,
        "online": fitters.polars_online,
        "C": fitters.c_givens,
    }
    rows = []
    for n in effort.pick(SIZES, QUICK_SIZES):
        problem = Problem(n, values // n, FORGETTING)
        cost = race({name: (fitter, problem) for name, fitter in contenders.items()}, rounds)
        rows.append(
            [
                str(n),
                *(figure(series.median) for series in cost.values()),
                at_least(cost["ols"].over(cost["rtrls"]), 12),
                at_least(cost["online"].over(cost["rtrls"]), 3),
                at_most(cost["rtrls"].over(cost["C"]), 1.5),
            ]
        )
    header = ["n", "`RLS.run`", "polars-ols", "polars-online", "C"]
    header += ["Speed over polars-ols (≥ 12×)", "Over polars-online (≥ 3×)", "Time over C (≤ 1.5×)"]
    method = (
        f"Microseconds a sample, on {values:,}/n rows with forgetting {FORGETTING}; "
        f"{rounds} rounds. The C program is the same algorithm with n fixed when compiling, "
        "and without the checks for rank, NaN and wind-up, the errors or the change alarm."
    )
    return Table(header, rows, method, ["polars-ols", "polars-online", "gcc"])


def per_sample(effort: Effort) -> Table:
    rounds, values, slow_rows = effort.pick((7, 400_000, 2000), (1, 16_000, 1000))
    rows = []
    for n in effort.pick(SIZES, QUICK_SIZES):
        long = Problem(n, values // n, is_filter=True)
        short = replace(long, rows=slow_rows)
        entries = {
            "run": (fitters.rtrls_run, long),
            "update": (fitters.rtrls_update, long),
            "padasip run": (fitters.padasip_run, short),
            "adapt": (fitters.padasip_adapt, short),
            "pyroomacoustics": (fitters.pyroomacoustics_update, short),
            # Its cost grows as n³.
            "liquid": (fitters.liquid_dsp, replace(long, rows=max(3 * n, values // n**2))),
        }
        cost = race(entries, rounds if n < 64 else (rounds + 1) // 2)
        ratio = cost["adapt"].over(cost["update"])
        verdict = at_least(ratio, 20) if n == 8 else figure(ratio, "×")
        rows.append([str(n), *(figure(series.median) for series in cost.values()), verdict])
    header = ["n", "`RLS.run`", "`RLS.update`", "padasip `run`", "padasip `adapt`"]
    header += ["pyroomacoustics", "liquid-dsp", "`update` over `adapt` (≥ 20× at n = 8)"]
    method = (
        f"Microseconds a sample; up to {rounds} rounds. The regressors are one signal's delays, "
        "which is all that the two filters take. `update`, `adapt` and pyroomacoustics are called "
        "from a Python loop. liquid-dsp is called from C, and has only float32. The slower peers "
        "get fewer rows."
    )
    return Table(header, rows, method, ["padasip", "pyroomacoustics", "liquid-dsp"])
