"""The flags of `run` and `fit`, each stated once. A rig's TOML file has the same names as keys."""

from typing import Any, NamedTuple


class Flag(NamedTuple):
    name: str
    kind: Any
    value: str
    help: str
    aliases: tuple[str, ...] = ()


def switch(name: str, help: str) -> Flag:
    return Flag(name, bool, "", help)


Panels = dict[str, list[Flag]]

MODEL: Panels = {
    "Model": [
        Flag("y", str, "COL,…", "The output. COL is a column's name, or its position from 1."),
        Flag("x", str, "COL,…", "The regressors of a plain regression."),
        Flag("u", str, "COL,…", "The inputs of a dynamic model."),
        Flag("arx", str, "NA,NB,NK", "ARX orders and delay. For fit, 'auto' ranks them."),
        Flag("armax", str, "NA,NB,NC,NK", "ARMAX orders and delay."),
        Flag("states", str, "COL,…", "In place of --y: fit x(k+1) = A x(k) + B u(k)."),
        switch("offset", "Add a constant term."),
        Flag("forgetting", str, "L", "Discount the past by this at each sample, such as 0.99."),
        Flag("window", int, "N", "Use only the newest N rows."),
    ],
    "More estimators": [
        switch("auto_forgetting", "Drop the past when the errors show a jump."),
        Flag("huber", float, "K", "Weigh down errors beyond K deviations, such as 1.345."),
        Flag("drift", str, "COV", "Let the parameters walk at random (a Kalman filter)."),
        Flag("stride", int, "L", "Rows enter and leave the window L at a time."),
        Flag("prior", str, "THETA", "The parameters to start from."),
        Flag("prior_cov", str, "COV", "Their covariance. COV is 1, or 1,2, or '1,0;0,2'."),
        Flag("attraction", str, "THETA", "Where the data do not decide, stay nearest this."),
        Flag("block_cov", str, "COV", "The noise covariance of each m consecutive samples."),
        Flag("input_cov", str, "COV", "The noise on --x (Jaaksoo); needs --output-var."),
        Flag("output_var", float, "VAR", "The variance of the noise on --y."),
        switch("debias", "Remove the bias that noise on --x causes."),
        Flag("weight", str, "COL", "A column with each sample's weight."),
        Flag("forgetting_column", str, "COL", "A column with each sample's forgetting factor."),
    ],
}
_TEXT = [
    Flag("columns", str, "NAME,…", "Names for the columns, in place of a header."),
    Flag("delimiter", str, "CHAR", "What separates values, if it is not detected."),
    Flag("decimal", str, "CHAR", "The decimal mark, if it is not detected."),
    switch("ignore_messages", "A line of text never stands for a lost sample."),
    Flag(
        "scale",
        list[str],
        "COL=GAIN,OFFSET",
        "Convert a column's units; OFFSET is optional. Repeatable.",
    ),
]
JSON = switch("json", "Print the result as one JSON object.")
QUIET = switch("quiet", "Print only the result and warnings.")
OVERWRITE = switch("overwrite", "Replace an output file that exists.")
_SAVING = [
    Flag("checkpoint", str, "FILE", "Save the estimator's state here."),
    Flag("resume", str, "FILE", "Continue from a saved state."),
    OVERWRITE,
    JSON,
    QUIET,
]
CONFIG = Flag("config", str, "FILE.toml", "Read settings from here. Flags override them.")

FIT: Panels = MODEL | {
    "File": [
        *_TEXT,
        Flag("encoding", str, "NAME", "The text encoding, if it is not detected."),
        Flag("skip_rows", int, "N", "Ignore this many lines at the top."),
        Flag("last_line", int, "N", "Ignore the lines after this one."),
        switch("header", "The first row holds names, even if they are numbers."),
        switch("no_header", "The first row is data."),
    ],
    "Output": [
        Flag("track", str, "FILE.csv", "Write the estimate after each row."),
        *_SAVING,
        CONFIG,
    ],
}
RUN: Panels = MODEL | {
    "Timing": [
        Flag("rate", float, "HZ", "The nominal sample rate. Without it, the rate is estimated."),
        Flag("samples", int, "N", "Stop after N accepted samples."),
        Flag("duration", float, "S", "Stop S seconds after the first sample."),
        Flag("deadline", float, "S", "The time allowed for each sample; one period by default."),
        Flag("max_misses", int, "N", "Stop, with status 3, after more misses than this."),
        Flag("pace", str, "instrument|host", "Whose clock paces the loop."),
        Flag("overrun", str, "skip|catch-up", "What a late host does about ticks that are past."),
        Flag("cpu", int, "N", "Pin the loop to this CPU."),
        Flag("priority", int, "1-99", "Run the loop under SCHED_FIFO."),
        switch("lock_memory", "Keep the process out of swap."),
        switch("spin", "Wait by spinning: quicker, but it takes a whole core."),
    ],
    "Link": [
        Flag("baud", int, "N", "The serial speed; 115200 by default."),
        switch("reconnect", "Reopen a lost link, and keep the estimate."),
        Flag("timeout", float, "S", "Give up after this long without a sample."),
        Flag("request", list[str], "TEXT", "Poll with this at each tick. Repeatable."),
        Flag("profile", str, "tclab", "The ready settings for an instrument."),
        Flag("send_on_start", str, "TEXT", "Send this after opening."),
        Flag("send_on_exit", str, "TEXT", "Send this before closing."),
    ],
    "Wire format": [
        *_TEXT,
        Flag("sequence", str, "COL", "A sample counter; found by itself if named seq."),
        Flag("time", str, "COL", "The device's clock; found by itself if named time_us."),
        Flag("time_unit", str, "us|ms|s", "The unit of --time; us by default."),
        Flag("format", str, "text|frame|struct", "Text lines, our binary frame, or yours."),
        Flag("struct", str, "FORMAT", "Your frame's fields, as for Python's struct: '<hhf'."),
        Flag("sync", str, "HEX", "The bytes that start your frame."),
        Flag("checksum", str, "KIND", "none, sum8, xor8, crc8 or crc16."),
        Flag("length_bytes", int, "0-2", "The size of a length field after the sync bytes."),
    ],
    "Control": [
        Flag(
            "control",
            str,
            "LAW",
            "poles, gmv, pid, pi, fixed-pid, prbs, steps, chirp, or FILE.py:FUNCTION.",
        ),
        Flag("setpoint", float, "R", "The value to hold."),
        Flag("settle", float, "SECONDS", "The settling time to aim for."),
        Flag("limits", str, "LO,HI", "The range of the command. Required."),
        Flag("safe_output", float, "U", "Sent on every way out; 0, or the limit nearest it."),
        Flag("slew", float, "RATE", "The most that the command may change in a second."),
        Flag("trip", str, "LO,HI", "Stop safely if the output leaves this range."),
        Flag("excitation", str, "SIGNAL", "For start-up and dither: prbs, steps or chirp."),
        Flag("amplitude", float, "U", "The size of the excitation."),
        Flag("dither", float, "U", "Keep adding excitation of this size."),
        Flag("seed", int, "N", "The seed of the excitation."),
        Flag("gains", str, "KP,KI,KD", "The gains of fixed-pid."),
        Flag("control_state", str, "V,…", "The first state of your own law."),
        Flag("command_template", str, "TEXT", "How a command is written, such as 'Q1 {u}'."),
        switch("command_reply", "A polled instrument answers each command with a line."),
        Flag(
            "schedule",
            list[str],
            "S:CHANGE",
            "At S seconds: setpoint=R, forgetting=L, freeze, unfreeze or reset. Repeatable.",
        ),
    ],
    "Output": [
        Flag("record", str, "FILE.csv", "Record every sample, command and estimate."),
        Flag(
            "stream",
            str,
            "TARGET",
            "Send samples as JSON: - (stdout), plotjuggler, or udp://host:port.",
        ),
        Flag("checkpoint_every", float, "S", "How often to save --checkpoint; 10 by default."),
        *_SAVING,
        CONFIG,
    ],
}
DEMO: Panels = {
    "Options": [
        Flag("duration", float, "S", "The length of each of the two parts; 4 by default."),
        Flag(
            "record", str, "FILE.csv", "Record the first part, to try `rtrls fit` and `report` on."
        ),
        switch("no_control", "Leave out the closed loop."),
        OVERWRITE,
        JSON,
        QUIET,
    ]
}
REPORT: Panels = {
    "Options": [
        Flag(
            "output",
            str,
            "OUT",
            "The .html or .png file to write. Required; an existing one is replaced.",
            aliases=("-o",),
        ),
        QUIET,
    ]
}
LATENCY: Panels = {
    "Timing, with cyclictest's flags": [
        Flag("interval", float, "US", "The time between ticks; 1000 µs by default.", ("-i",)),
        Flag("rate", float, "HZ", "In place of --interval."),
        Flag("loops", int, "N", "Ticks in each test; 0 runs until Ctrl-C.", ("-l",)),
        Flag(
            "duration", str, "TIME", "Of each test, such as 30, 5m or 2h; 1 s by default.", ("-D",)
        ),
        Flag("priority", int, "1-99", "Run the loop under SCHED_FIFO.", ("-p",)),
        Flag("cpu", int, "N", "Pin the loop to this CPU.", ("-a", "--affinity")),
        Flag("lock_memory", bool, "", "Keep the process out of swap.", ("-m", "--mlockall")),
        switch("spin", "Wait by spinning: quicker, but it takes a whole core."),
        Flag("deadline", float, "S", "The time allowed for each tick; one period by default."),
    ],
    "Tests": [
        Flag(
            "only",
            str,
            "TEST,…",
            "Which of timer, tick and link to run. By default all; with -l, -D or -h, "
            "the timer and those that other flags ask for.",
        ),
        Flag("link", str, "SOURCE", "A device that echoes; or the simulator, as pty or tcp."),
        Flag("baud", int, "N", "The serial speed; 115200 by default, unlimited in the simulator."),
        Flag("load", int, "N", "Keep N other processes busy meanwhile."),
        switch("sweep", "Find the highest rate that meets the miss budget."),
        Flag("miss_budget", float, "SHARE", "The share of ticks that may miss; 0.001 by default."),
    ],
    "Model of the tick test": [
        Flag("size", int, "N", "Any model with N parameters."),
        Flag("arx", str, "NA,NB,NK", "ARX orders and delay; 2,2,1 by default."),
        *(
            flag
            for panel in MODEL.values()
            for flag in panel
            if flag.name
            in (
                "armax",
                "offset",
                "forgetting",
                "window",
                "stride",
                "auto_forgetting",
                "huber",
                "drift",
            )
        ),
    ],
    "Output": [
        Flag("histogram", int, "US", "Print cyclictest's histogram, up to this latency.", ("-h",)),
        Flag("histfile", str, "FILE", "Write that histogram here instead."),
        Flag("plot", str, "FILE.png", "Draw the latencies; also .svg or .pdf."),
        OVERWRITE,
        JSON,
        QUIET._replace(aliases=("-q",)),
    ],
}


def by_name(panels: Panels) -> dict[str, Flag]:
    return {flag.name: flag for flags in panels.values() for flag in flags}


def spelled(name: str) -> str:
    return "--" + name.replace("_", "-")
