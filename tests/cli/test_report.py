import base64
import dataclasses
import gzip
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import signal

import rtrls
from firmware_sim.process import Simulator
from rtrls.cli import app
from rtrls.control.tuning.stages import REASONS
from rtrls.files.playback import Recording
from rtrls.files.recording import Recorder
from rtrls.files.samples import COUNTS, FLAGS, Samples
from rtrls.report import picture, style
from rtrls.report.dynamics import dynamics_of, frequency_response
from rtrls.report.reductions import Autocorrelation, Envelope, Latencies
from rtrls.report.replay import replay
from rtrls.report.writing import write_report
from rtrls.signals.selection import Selection

PNG = b"\x89PNG\r\n\x1a\n"
A, B = [1.0, -1.5, 0.7], [0.0, 1.0, 0.5]


def plant(rows, a=A):
    u, noise = np.random.default_rng(0).normal(size=(2, rows))
    return np.column_stack([u, signal.lfilter(B, a, u) + signal.lfilter([0.1], a, noise)])


def noise(rows, columns):
    return np.random.default_rng(1).normal(size=(rows, columns))


def record(path, model, values, channels=None, settings=None, **fields):
    """A recording of `model` on `values`, whose columns are its inputs and then its outputs."""
    rows, width = values.shape
    channels = channels or [f"ch{at}" for at in range(width)]
    selection = Selection(tuple(range(model.inputs)), tuple(range(model.inputs, width)))
    names = selection.parameter_names(channels, model)
    description = {
        "channels": channels,
        "names": names,
        "columns": vars(selection),
        "settings": {"rate": 100.0} if settings is None else settings,
        "rebuild_rows": 32,
        "model": model._document(),
    }
    x, y = values[:, : model.inputs], values[:, model.inputs :]
    trace = model._run(x, y, None, None, fields.get("gap"), True)
    samples = Samples(
        channels=channels,
        names=names,
        values=values,
        time_s=np.arange(rows) / 100,
        command=np.full(rows, np.nan),
        setpoint=np.full(rows, np.nan),
        weight=np.ones(rows),
        forgetting=np.full(rows, model.forgetting),
        response_us=np.linspace(20, 80, rows),
        error=trace.error,
        theta=trace.theta,
        messages=[],
        **{name: np.zeros(rows) for name in (*COUNTS, *FLAGS)},
    )
    recorder = Recorder(path, overwrite=True)
    recorder.write(dataclasses.replace(samples, **fields), description)
    recorder.close()
    return path


def replayed(path):
    with Recording(path) as recording:
        return replay(recording, path.name)


def figure_of(path):
    with style.styled():
        return picture.figure_of(replayed(path))


def titled(figure, start):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(start))


def words(figure):
    from matplotlib.text import Text

    return [text.get_text().strip() for text in figure.findobj(Text)]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        output = path.with_suffix(".html")
        write_report(str(path), str(output))
        self.feed(output.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, cell):
        return self.texts[self.texts.index(cell) + 1]


@pytest.fixture
def recording(tmp_path):
    return record(tmp_path / "run.csv", rtrls.ARX(2, 2), plant(600))


def test_an_envelope_holds_the_exact_extremes_however_the_rows_are_split():
    values = noise(50_001, 2)
    values[100:200, 0] = np.nan
    envelope = Envelope(2)
    for part in np.split(values, [1, 8, 4096, 4097, 30_003]):
        envelope.add(part)
    size = envelope.rows_per_bucket
    buckets = [np.ma.masked_invalid(values[at : at + size]) for at in range(0, len(values), size)]
    assert 2048 <= len(buckets) <= 4096
    np.testing.assert_array_equal(envelope.low, [each.min(0).filled(np.nan) for each in buckets])
    np.testing.assert_array_equal(envelope.high, [each.max(0).filled(np.nan) for each in buckets])


def test_autocorrelation_equals_its_definition_across_chunks_and_holes():
    values = 3.0 + signal.lfilter([1], [1, -0.6], noise(2000, 1)[:, 0])
    values[[5, 700, 701]] = np.nan
    streamed = Autocorrelation()
    for part in np.split(values, [1, 10, 702]):
        streamed.add(part)
    centred = values - np.nanmean(values)
    expected = [np.nansum(centred[lag:] * centred[:-lag]) for lag in range(1, 26)]
    np.testing.assert_allclose(streamed.values, expected / np.nansum(centred**2), atol=1e-12)


def test_latency_percentiles_are_at_most_one_percent_high():
    times_us = np.exp(3 + noise(5000, 1)[:, 0])
    latencies = Latencies()
    latencies.add(np.r_[times_us, np.nan])
    for share in (0.5, 0.99):
        exact = np.quantile(times_us, share, method="inverted_cdf")
        assert exact <= latencies.percentile_us(share) <= 1.01 * exact
    assert (latencies.max_us, latencies.bars()[0].sum()) == (times_us.max(), 5000)


def test_bands_are_the_standard_errors_of_batch_least_squares(tmp_path):
    values = noise(9000, 3)
    run = replayed(record(tmp_path / "r.csv", rtrls.RLS(2), values))
    assert 400 < len(run.stderr_by_row) < 600
    assert not run.warnings
    for row, stderr in run.stderr_by_row.items():
        x, y = values[: row + 1, :2], values[: row + 1, 2]
        variance = np.linalg.lstsq(x, y)[1] / (row - 1)
        np.testing.assert_allclose(stderr, np.sqrt(variance * np.diag(np.linalg.inv(x.T @ x))))


def test_poles_and_step_response_match_scipy_and_leave_out_the_offset():
    model, values = rtrls.ARX(2, 2, offset=True), plant(500)
    model.run(values[:, 0], values[:, 1] + 40.0)
    dynamics = dynamics_of(model, 1)
    (step,) = dynamics.steps
    np.testing.assert_allclose(np.sort(dynamics.poles), np.sort(np.roots(model.a)))
    expected = signal.lfilter(model.b, model.a, np.ones(len(step)))
    np.testing.assert_allclose(step[:, 0], expected, atol=1e-9)
    assert step[-1, 0] == pytest.approx(7.5, rel=0.03)


def test_the_bode_plot_and_the_free_run_match_scipy(recording):
    run = replayed(recording)
    a, b, (u, y) = run.model.a, run.model.b, plant(600).T
    frequencies, response = frequency_response(run.model, dynamics_of(run.model, 1))
    np.testing.assert_allclose(response[:, 0, 0], signal.freqz(b, a, frequencies, fs=1)[1])
    expected, _ = signal.lfilter(b, a, u[2:], zi=signal.lfiltic(b, a, y[1::-1], u[1::-1]))
    np.testing.assert_allclose(run.curves["free_run"].low[2:, 0], expected, atol=1e-9)


def test_one_spike_and_one_loss_stay_visible_in_a_long_run(tmp_path):
    values, lost = plant(30_000), np.zeros(30_000)
    values[12_345, 1], lost[23_457] = 900.0, 3
    figure = figure_of(record(tmp_path / "r.csv", rtrls.ARX(2, 2), values, lost=lost))
    measured = titled(figure, "Measured")
    outline = measured.collections[0].get_paths()[0].vertices
    assert len(outline) < 9000
    assert outline[outline[:, 1].argmax()] == pytest.approx([123.45, 900.0], abs=0.1)
    assert measured.get_ylim()[1] > 900.0
    lanes = {each.get_label(): each.get_segments() for each in titled(figure, "Faults").collections}
    assert [mark[0, 0] for mark in lanes.pop("lost")] == [234.57]
    assert not any(lanes.values())


CASES = {
    "window": (lambda: rtrls.WindowRLS(2, window=50), noise(200, 3), "Response time"),
    "noisy input": (
        lambda: rtrls.NoisyInputRLS(2, input_cov=0.01, output_var=0.1),
        noise(200, 3),
        "Residual whiteness",
    ),
    "armax": (lambda: rtrls.ARMAX(2, 2, 1), plant(200), "Unit step response"),
    "no input": (lambda: rtrls.ARX(2, 0), plant(200)[:, 1:], "Final poles"),
    "no poles": (lambda: rtrls.ARX(0, 2), plant(200), "Unit step response"),
    "states": (lambda: rtrls.StateTransition(5, inputs=2), noise(200, 7), "4 of 10 shown"),
    "outputs": (lambda: rtrls.ARX(1, 1, inputs=2, outputs=2), noise(200, 4), "ch1 → ch3"),
    "wide": (lambda: rtrls.RLS(300), noise(350, 301), "Parameters (8 of 300 shown)"),
    "one row": (lambda: rtrls.ARX(2, 2), plant(1), "too few residuals that vary"),
    "all nan": (lambda: rtrls.ARX(2, 2), np.full((50, 2), np.nan), "rejected"),
    "huge": (lambda: rtrls.ARX(1, 1), np.r_[plant(99), [[np.inf, -1e308]]], "rejected"),
    "constant": (lambda: rtrls.ARX(1, 1), np.ones((100, 2)), "Final poles"),
    "unstable": (lambda: rtrls.ARX(1, 2), plant(200, [1, -1.05]), "unstable, largest |z| 1.05"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_run_is_drawn(case, tmp_path):
    new_model, values, expected = CASES[case]
    model = new_model()
    run = replayed(record(tmp_path / "r.csv", model, values))
    np.testing.assert_array_equal(run.model.theta, model.theta)
    assert run.counts["rejected"] == model.rejected
    with style.styled():
        figure = picture.figure_of(run)
        if case not in ("one row", "states"):
            figure.set_layout_engine("none")  # It takes most of the time.
        assert style.as_png(figure, 30).startswith(PNG)
    assert expected in words(figure)


@pytest.mark.filterwarnings("error")
def test_names_and_messages_stay_text(tmp_path):
    channels = ["_$\\bad{$", "<script>温度\x1b[2J\u202e" + "y" * 5000]
    message = '</td><img src="https://example.com/x" onerror="alert(1)">\x07'
    path = tmp_path / "<b>$^$.csv"
    settings = {"<i>": "<u>"}
    record(path, rtrls.ARX(2, 2), plant(100), channels, settings, messages=[(7, message)])
    page = Page(path)
    assert not page.tags & {"script", "b", "i", "u", "link", "a"}
    assert page.after("0.070") == message[:-1] + "\ufffd"
    assert all(c.isprintable() for text in page.texts for c in text.replace("\n", ""))
    sources = [value for name, value in page.attributes if name in ("src", "href", "onerror")]
    assert len(sources) == 6
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(PNG)
    (entry,) = titled(figure_of(path), "Unit step").get_legend().get_texts()
    assert entry.get_text().strip().startswith("_$\\bad{$ → <scrip…")


def test_a_flood_of_messages_keeps_both_ends_and_counts_the_rest(tmp_path):
    messages = [(row, f"note {row}") for row in range(500)]
    page = Page(record(tmp_path / "r.csv", rtrls.RLS(1), noise(500, 2), messages=messages))
    assert {"note 0", "note 499", "300 more are in the recording"} <= set(page.texts)
    assert page.after("messages") == "500"


@pytest.mark.parametrize(
    ("settings", "times_s", "expected"),
    [
        ({"rate": 100.0, "deadline": 0.002}, np.arange(300) / 100, {"deadline 2 ms", "time (s)"}),
        ({}, np.arange(300) / 50, {"deadline ≈ 20 ms", "time (s)"}),
        ({}, np.zeros(300), {"sample", "samples"}),
    ],
)
def test_the_deadline_and_the_axis_with_and_without_a_rate(settings, times_s, expected, tmp_path):
    path = record(tmp_path / "r.csv", rtrls.ARX(2, 2), plant(300), None, settings, time_s=times_s)
    assert expected <= set(words(figure_of(path)))


def test_a_recording_cut_short_is_read_and_says_so(recording):
    recording.write_bytes(gzip.compress(recording.read_bytes()[:-30]))
    run = replayed(recording)
    assert run.counts["rows"] == 599
    assert run.warnings == ["The last line is cut short, and was skipped."]


def test_a_replay_that_ends_elsewhere_is_flagged(recording):
    lines = recording.read_text().splitlines(keepends=True)
    recording.write_text("".join(lines[:200] + lines[300:]))
    assert any(
        "does not end at the recorded estimate" in text for text in words(figure_of(recording))
    )


def test_a_live_controlled_run_is_reported_as_it_ran(tmp_path):
    path, control = tmp_path / "live.csv", {"setpoint": 50, "settle": 0.3, "limits": (-12, 12)}
    settings = {"rate": 200, "samples": 300, "record": path, "control": "poles", **control}
    with (
        Simulator("--link", "tcp", "--lockstep", "--banner", "hello rig") as simulator,
        rtrls.Loop(simulator.source, rtrls.ARX(2, 2, forgetting=0.99), y="y", **settings) as loop,
    ):
        final = loop.wait(120)
    page = Page(path)
    assert page.after("a1") == f"{final.theta[0]:.9g}"
    assert (page.after("rows"), page.after("control")) == ("300", "poles")
    assert page.after("late") == f"{final.deadline_misses}"
    assert "hello rig" in page.texts
    drawn = words(figure_of(path))
    assert {"set point", "command", "command → y"} <= set(drawn)
    assert page.after(final.control["stage"]) in REASONS.values()
    phase = f"phase {final.control['margins']['phase_deg']:.3g}°"
    assert all(any(phase in text for text in texts) for texts in (page.texts, drawn))


def status_of(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["rtrls", "report", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        app.main()
    return ended.value.code


def test_the_command_replaces_an_old_picture(recording, monkeypatch):
    output = recording.with_name("old.PNG")
    output.write_text("old")
    assert status_of(monkeypatch, recording, "-o", output) == 0
    assert output.read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("run.csv", "Say where the report goes"),
        ("run.csv -o r.pdf", "end the name in .html or .png"),
        ("run.csv -o absent/r.png", "Cannot write"),
        ("run.csv -o .", "not an ordinary file"),
        ("run.csv -o run.csv", "would overwrite the recording"),
        ("run.csv -o link.html", "would overwrite the recording"),
        ("plain.csv -o new.html", "is not a recording"),
        ("plain.csv -o old.html", "draw any other log with `rtrls fit --plot`"),
        ("absent.csv -o new.png", "There is no file"),
    ],
)
def test_a_mistake_gets_one_sentence_and_changes_no_file(
    arguments, expected, recording, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.csv").write_text("u,y\n1,2\n")
    (tmp_path / "old.html").write_text("old")
    (tmp_path / "link.html").hardlink_to(recording)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert status_of(monkeypatch, *arguments.split()) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert expected in sentence
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_without_matplotlib_it_says_how_to_get_it(recording, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert status_of(monkeypatch, recording, "-o", recording.with_suffix(".png")) == 2
    assert 'pip install ".[plot]"' in capsys.readouterr().err
