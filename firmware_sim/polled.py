"""Devices that speak only when asked: an SCPI-style meter, and the TCLab board."""

import re
import time
from argparse import Namespace

from firmware_sim.commands import parse_decimal
from firmware_sim.device import Device
from firmware_sim.links import Link
from firmware_sim.plants import TwoHeaters, clip
from firmware_sim.rig import Sensor, TruthLog, apply_changes, plant_books
from firmware_sim.sampler import Sampler
from firmware_sim.strikes import Strikes

_MEASURE = re.compile(r"(MEAS(URE)?|READ|FETCH?)(:[\w:]+)?\?")
_SOURCE = re.compile(r"(SOUR(CE)?|VOLT(AGE)?)(:[\w:]+)?")
_NEXT_ERROR = re.compile(r"SYST(EM)?:ERR(OR)?(:NEXT)?\?")
_ERROR_QUEUE_LENGTH = 16
_PERCENT = (0.0, 100.0)


class PolledDevice(Device):
    """The run ends when one measurement too many is asked for, so a host can say goodbye."""

    def __init__(self, options: Namespace, link: Link) -> None:
        super().__init__(options, link)
        self._late = Strikes(options.late_replies, f"late replies {options.seed}")
        self._late_at = set(options.late_reply_at)

    def serve(self, end_s: float) -> None:
        self.port.wait(end_s, lambda: self.ending)

    def may_measure(self) -> bool:
        self.ending = self.ending or self.books.sent >= self.sample_limit
        return not self.ending and self.port.online and not self.interrupted()

    def reply(self, data: bytes, now_s: float, sample_delimiter_bytes: int | None = None) -> None:
        """Answer a request. The answer is a sample if the length of its delimiter is given."""
        if not self.port.online:
            return
        books, options = self.books, self.options
        if self._late.among(1) or books.replies in self._late_at:
            books.late_replies += 1
            self.fault_log.write("late_reply", books.replies, options.late_ms)
            self.port.transmitter.stall(now_s + options.late_ms / 1000)
        books.replies += 1
        if sample_delimiter_bytes is None:
            self.say(data, now_s)
        else:
            self.send_sample(data, now_s, sample_delimiter_bytes)
        if options.prompt:
            books.prompts += self.say(options.prompt, now_s)


class ScpiDevice(PolledDevice):
    def __init__(self, options: Namespace, link: Link) -> None:
        super().__init__(options, link)
        self._sampler = Sampler(options, self.actuator)
        self.sample_limit = min(self.sample_limit, self._sampler.source.length)
        self._errors = 0

    def greeting(self) -> bytes:
        banner = self._sampler.banner
        return self._sampler.format.message(banner) if banner else b""

    def restart(self) -> None:
        self._sampler.restart()

    def close(self) -> dict[str, object]:
        return self._sampler.source.close()

    def handle(self, request: str | float | None, now_s: float) -> None:
        if not isinstance(request, str):
            self.command(request, now_s)
            return
        for part in filter(None, map(str.strip, request.split(";"))):
            reply = self._execute(part, now_s)
            if reply:
                self.reply(self._sampler.format.message(reply), now_s)

    def _execute(self, request: str, now_s: float) -> str | None:
        header, _, argument = request.upper().removeprefix(":").partition(" ")
        if header == "*IDN?":
            return f"rtrls,firmware_sim,{self.options.plant},1"
        if header == "*OPC?":
            return "1"
        if _NEXT_ERROR.fullmatch(header):
            had_error, self._errors = self._errors > 0, max(self._errors - 1, 0)
            return '-100,"Command error"' if had_error else '0,"No error"'
        if header.endswith("?") and _SOURCE.fullmatch(header.removesuffix("?")):
            return str(self.actuator.output)
        if header == "*RST":
            self.actuator.make_safe()
        elif header == "*CLS":
            self._errors = 0
        elif _MEASURE.fullmatch(header):
            if self.may_measure():
                sample = self._sampler.next_sample()
                self.reply(sample, now_s, self._sampler.format.delimiter_bytes)
        elif not self.command(
            parse_decimal(argument) if _SOURCE.fullmatch(header) else request, now_s
        ):
            self._errors = min(self._errors + 1, _ERROR_QUEUE_LENGTH)
        return None


class TcLabDevice(PolledDevice):
    """Q1 is the command in the books, and each T1 or SCAN request is a sample."""

    def __init__(self, options: Namespace, link: Link) -> None:
        super().__init__(options, link)
        self._plant = TwoHeaters()
        self._period_s = options.step_seconds or 1.0
        self._initial_theta = self._plant.first_heater_model(self._period_s).theta
        self._sensor = Sensor(options)
        self._log = TruthLog(options.log)
        self._q2 = 0.0
        self._plant_time_s = 0.0
        self._advanced_at_s = time.perf_counter()

    def greeting(self) -> bytes:
        return _lines(self.options.banner) if self.options.banner else b""

    def restart(self) -> None:
        self._heaters_off()
        self._plant.max_power = TwoHeaters().max_power

    def close(self) -> dict[str, object]:
        log_failure = self._log.close(self.actuator.output)
        model = self._plant.first_heater_model(self._period_s, self._q2)
        truth = plant_books(model, self._initial_theta, self._period_s)
        return {"heaters": [self.actuator.output, self._q2], **truth, **log_failure}

    def tend(self, now_s: float) -> None:
        self._follow_clock(now_s)
        if self.actuator.watch(now_s):
            self._heaters_off()

    def handle(self, request: str | float | None, now_s: float) -> None:
        self._follow_clock(now_s)
        name, _, argument = (request.upper() if isinstance(request, str) else "?").partition(" ")
        if name not in ("T1", "SCAN"):
            self.reply(_lines(self._execute(name, parse_decimal(argument), now_s)), now_s)
        elif self.may_measure():
            reply = [self._measure_first()]
            if name == "SCAN":
                reply += [self._measure_second(), self.actuator.output, self._q2]
            self.reply(_lines(*reply), now_s, len(_lines("")))

    def _execute(self, name: str, value: float | None, now_s: float) -> str | float:
        # The board reads an argument that is not a number as zero.
        if name == "Q1" and not self.actuator.command(value, now_s):
            self.actuator.output = 0.0
        if name == "Q2":
            self._q2 = clip(value or 0.0, _PERCENT)
        if name in ("Q1", "R1"):
            return self.actuator.output
        if name in ("Q2", "R2"):
            return self._q2
        if name in ("P1", "P2"):
            power = self._plant.max_power[name == "P2"] = clip(value or 0.0, (0.0, 255.0))
            return power
        if name == "T2":
            return self._measure_second()
        if name == "LED":
            return clip(value or 0.0, _PERCENT)
        if name == "VER":
            return "TCLab Firmware 1.4.3 firmware_sim"
        self._heaters_off()
        self.books.bad_commands += name not in ("A", "X")
        return {"A": "Start", "X": "Stop"}.get(name, name)

    def _heaters_off(self) -> None:
        self.actuator.make_safe()
        self._q2 = 0.0

    def _measure_first(self) -> float:
        k = self.books.sent
        self._log.applied(self.actuator.output)
        apply_changes(self.options, self._plant, k, self._plant_time_s)
        if k and self.options.step_seconds:
            self._advance(self.options.step_seconds)
        true_t1, _ = self._plant.temperatures
        t1 = self._sensor.read(true_t1)
        self._log.measured(k, self._plant_time_s, t1, true_t1)
        return t1

    def _measure_second(self) -> float:
        _, true_t2 = self._plant.temperatures
        return self._sensor.read(true_t2)

    def _follow_clock(self, now_s: float) -> None:
        if not self.options.step_seconds:
            self._advance((now_s - self._advanced_at_s) * self.options.speedup)
            self._advanced_at_s = now_s

    def _advance(self, elapsed_s: float) -> None:
        self._plant.advance(self.actuator.output, self._q2, elapsed_s)
        self._plant_time_s += elapsed_s


def _lines(*replies: str | float) -> bytes:
    texts = (reply if isinstance(reply, str) else f"{reply:.2f}" for reply in replies)
    return "".join(text + "\r\n" for text in texts).encode()
