"""The cost of a sample, beside the compiled peers and the others."""

from dataclasses import replace

from benchmarks import fitters
from benchmarks.fitters import Problem, race
from benchmarks.measure import Effort, figure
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
        "dlib": fitters.dlib_rls,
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
                *(
                    figure(cost[peer].over(cost["rtrls"]), "×")
                    for peer in ("ols", "online", "dlib")
                ),
                figure(cost["rtrls"].over(cost["C"]), "×"),
            ]
        )
    header = ["n", "`RLS.run`", "polars-ols", "polars-online", "dlib", "C"]
    header += ["Speed over polars-ols", "Over polars-online", "Over dlib", "Time over C"]
    method = (
        f"Microseconds a sample, on {values:,}/n rows with forgetting {FORGETTING}; "
        f"{rounds} rounds. dlib's `rls` updates the covariance, and is called from C++. The C "
        "program is our algorithm with n fixed when compiling, "
        "and without the checks for rank, NaN and wind-up, the errors or the change alarm."
    )
    return Table(header, rows, method, ["polars-ols", "polars-online", "dlib", "gcc"])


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
        rows.append(
            [str(n), *(figure(series.median) for series in cost.values()), figure(ratio, "×")]
        )
    header = ["n", "`RLS.run`", "`RLS.update`", "padasip `run`", "padasip `adapt`"]
    header += ["pyroomacoustics", "liquid-dsp", "Speed of `update` over `adapt`"]
    method = (
        f"Microseconds a sample; up to {rounds} rounds. The regressors are one signal's delays, "
        "which is all that the two filters take. `update`, `adapt` and pyroomacoustics are called "
        "from a Python loop. liquid-dsp is called from C, and has only float32. The slower peers "
        "get fewer rows."
    )
    return Table(header, rows, method, ["padasip", "pyroomacoustics", "liquid-dsp"])
