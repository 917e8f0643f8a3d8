"""`rtrls.fit`, validation, plots, and several files here or on workers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtrls
from tests import naive
from tests.analysis.logs import binary, lagged, noisy, slowest
from tests.cli import command
from tests.cli.command import write_table
from tests.signals import armax

RUNS = [armax(seed, rows) for seed, rows in enumerate([300, 500, 200])]
ARX = {"u": "u", "y": "y", "arx": "2,2,1"}


@pytest.fixture
def paths(tmp_path):
    """The second has its columns the other way round."""
    tables = [{"y": y, "u": u} if at == 1 else {"u": u, "y": y} for at, (u, y) in enumerate(RUNS)]
    return [write_table(tmp_path / f"{at}.csv", **table) for at, table in enumerate(tables)]


def test_python_gives_what_the_command_prints(paths):
    result = rtrls.fit(paths[0], **ARX)
    assert result.as_dict() == command.rtrls("fit", paths[0], "--u u --y y --arx 2,2,1 --json").json
    assert_allclose(result.model.theta, naive.arx_fit(RUNS[:1], 2, 2, 1))
    with pytest.raises(TypeError, match="'offset'"):
        rtrls.fit(paths[0], ofset=True)
    for source in ([], 3, np.zeros((3, 2))):
        with pytest.raises(rtrls.InputError):
            rtrls.fit(source, **ARX)


def test_a_data_frame():
    frames = [pd.DataFrame({"u": u, "y": y}) for u, y in RUNS]
    assert_allclose(rtrls.fit(frames[0], **ARX).model.theta, naive.arx_fit(RUNS[:1], 2, 2, 1))
    assert_allclose(rtrls.fit(frames, **ARX).model.theta, naive.arx_fit(RUNS, 2, 2, 1))


@pytest.mark.parametrize("structure", [{"arx": "2,2,1"}, {}])
def test_memory_is_forgetting_in_seconds(paths, structure):
    model = rtrls.fit(paths[0], u="u", y="y", memory=2, rate=50, **structure).model
    assert model.forgetting == pytest.approx(np.exp(-1 / 100), abs=1e-4)


def test_validation_scores_the_other_file(paths, tmp_path):
    result = rtrls.fit(paths[0], validate=paths[1], **ARX)
    u, y = RUNS[1]
    errors = (y - naive.arx_rows(u, y, 2, 2, 1) @ result.model.theta)[2:]
    expected = 100 * (1 - np.sqrt(np.mean(errors**2)) / np.std(y[2:]))
    assert result.as_dict()["validation"]["one_step"] == pytest.approx(expected)
    assert result.warnings == []
    other = write_table(tmp_path / "other.csv", u=u, y=-y)
    assert "much worse" in rtrls.fit(paths[0], validate=other, **ARX).warnings[-1]


def test_lags_never_span_two_files(paths):
    result = command.rtrls("fit", paths, "--u u --y y --arx 2,2,1 --json").json
    assert_allclose(result["theta"], naive.arx_fit(RUNS, 2, 2, 1))
    assert result["samples"] == 1000


def test_the_search_starts_each_file_afresh(tmp_path):
    u = binary(3000, 40)
    y = noisy(lagged(u, 2, [50], 6)) + 1
    parts = slice(1700, 2500), slice(300, 900), slice(1000, 1500)
    files = [write_table(tmp_path / f"{part.start}.csv", u=u[part], y=y[part]) for part in parts]
    model = rtrls.fit(files, u="u", y="y").model
    assert_allclose([model.dc_gain, slowest(model), model.nk], [2, 50, 6], rtol=0.02)


def test_files_of_different_rates_are_refused(tmp_path):
    u, y = RUNS[0]
    times = {f"{step}.csv": np.arange(len(u)) * step for step in (1000, 5000)}
    files = [write_table(tmp_path / name, time_us=t, u=u, y=y) for name, t in times.items()]
    with pytest.raises(rtrls.InputError, match="--resample"):
        rtrls.fit(files, **ARX)


def test_one_bad_file_loses_no_other(paths, tmp_path):
    files = [paths[0], tmp_path / "absent.csv", paths[1]]
    result = command.rtrls("fit", files, "--u u --y y --arx 2,2,1 --each --json")
    result.assert_refused(2, "absent.csv")
    fits = command.strict_json(result.out)["fits"]
    assert [each["file"] for each in fits] == list(map(str, files))
    assert "error" in fits[1]
    assert_allclose(fits[2]["theta"], naive.arx_fit(RUNS[1:2], 2, 2, 1))
    command.rtrls("fit", files, "--u u --y y --arx 2,2,1").assert_refused(2, "absent.csv")
    command.rtrls("fit", files, "--x u --y y --each --checkpoint s").assert_refused(2, "--each")


def assert_as_if_fitted_here(paths, **where):
    here, there = (rtrls.fit(paths, offset=True, **ARX, **each).as_dict() for each in ({}, where))
    assert here.keys() == there.keys()
    for key in ("theta", "stderr", "rss", "condition", "samples", "rank"):
        assert_allclose(there[key], here[key], rtol=1e-9)
    assert there["fit_percent"] == pytest.approx(here["fit_percent"])
    assert there["warnings"] == here["warnings"]
    for fit, run in zip(rtrls.fit(paths, each=True, **ARX, **where), RUNS, strict=True):
        assert_allclose(fit.model.theta, naive.arx_fit([run], 2, 2, 1))


def test_a_thread_pool(paths):
    with ThreadPoolExecutor(2) as pool:
        assert_as_if_fitted_here(paths, executor=pool)
        here, there = (rtrls.fit(paths, forgetting=0.99, executor=at, **ARX) for at in (None, pool))
    assert_allclose(there.model.theta, here.model.theta, rtol=0)
    assert "in order" in there.warnings[-1]


def test_a_process_pool(paths):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_as_if_fitted_here(paths, executor=pool)


def test_a_dask_cluster(paths):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        assert_as_if_fitted_here(paths, dask=cluster.scheduler_address)
        with distributed.Client(cluster) as client:
            assert_as_if_fitted_here(paths, executor=client)


def test_a_plot_replaces_only_a_report(paths, tmp_path):
    page, picture = tmp_path / "fit.html", tmp_path / "fit.png"
    page.write_text("my notes")
    command.rtrls("fit", paths[0], "--u u --y y --plot", page).assert_refused(2, "--overwrite")
    assert page.read_text() == "my notes"
    assert command.rtrls("fit", paths[0], "--u u --y y --overwrite --plot", page).status == 0
    assert all(title in page.read_text() for title in ("Bode plot", "Free run"))

    regression = rtrls.fit(paths[0], x="u", y="y")
    for output in (page, picture, picture):
        regression.plot(output)
    assert "Bode plot" not in page.read_text()
    assert picture.read_bytes().startswith(b"\x89PNG")
    log = paths[0].rename(tmp_path / "log.html")
    command.rtrls("fit", log, "--x u --y y --overwrite --plot", log).assert_refused(2, "overwrite")
