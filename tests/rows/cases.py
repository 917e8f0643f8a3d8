"""Ways in which devices and loggers write the same two signals."""

from typing import NamedTuple

COUNT = 40


def signals(k):
    return 100 + 37 * k % 101, (k * k % 89 - 30) / 4


class Case(NamedTuple):
    """`sample` may use `a` and `b`, the count `k`, and `s` for b as balances have it."""

    sample: str
    columns: str = "1,2"
    head: str = ""
    settings: dict = {}  # noqa: RUF012
    tail: str = ""

    def text(self, count=COUNT):
        def sample(k):
            a, b = signals(k)
            signed = f"{'-' if b < 0 else '+'}{abs(b):9.2f}"
            return self.sample.format(k=k, a=a, b=b, s=signed, c=str(b).replace(".", ","))

        return self.head + "".join(map(sample, range(count))) + self.tail


ESP32 = (
    "ets Jun  8 2016 00:22:57\n\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\n"
    "configsip: 0, SPIWP:0xee\nmode:DIO, clock div:1\nload:0x3fff0018,len:4\n"
    "ho 0 tail 12 room 4\nload:0x40078000,len:8896\nentry 0x400806a8\n"
)
SIMPLE_FOC = "MOT: Init\nMOT: Enable driver.\nMOT: Align sensor.\nMOT: Ready.\nMotor ready.\n"

CASES = {
    "commas": Case("{a},{b}\n"),
    "a header": Case("{k},{a},{b}\r\n", "u,y", "t,u,y\r\n"),
    "decimal commas": Case("{a};{c}\n", "u,y", "u;y\n"),
    "a balance's sign": Case("{a} g\t{s} g\n", "1,2"),
    "a scale's status": Case("ST,GS,{a}kg,{s}kg\n", "3,4"),
    "a printer's report": Case("T:{b} /205.0 T1:60.2 /205.0 @:127 @0:40 @1:{a}\n", '"@1",T'),
    "a printer's answer": Case("ok T:{b} /0.0 B:{a} /0.0\n", "B,T"),
    "kinds by a word": Case("MOT,{a},{b}\nENV,21.0,40.0\n", "2,3", settings={"where": "1=MOT"}),
    "kinds by a label": Case(
        "id:1,pwm:5,rpm:6\nid:2,pwm:{a},rpm:{b}\n", "pwm,rpm", settings={"where": "id=2"}
    ),
    "kinds by a number": Case("1,5,6\n2,{a},{b}\n", "2,3", settings={"where": "1=2"}),
    "bare rounds": Case("{a}\n9002\n{b}\n\n", "1,3"),
    "headed rounds": Case("Acc: X:1, Y:{a}\nRot X:4, Y:{b}\nTemp: 7\n\n", "2,4"),
    "words and numbers": Case("x {a} y {b}\n", "x,y"),
    "words, numbers and tabs": Case("ax {a} \t gx {b}\n", "ax,gx"),
    "a letter before each": Case("P{a} R{b:+}\n", "P,R"),
    "a label above each": Case("Load:\n{a}\nTemp:\n{b}\n", "Load,Temp"),
    "an arrow": Case("{a} =>{b}\n"),
    "numbers as labels": Case("1:{a},2:{b}\n"),
    "ESP-IDF": Case("I ({k}000) motor: {a},{b}\n"),
    "ESP-IDF in colour": Case("\x1b[0;32mI ({k}000) motor: {a},{b}\x1b[0m\n"),
    "Python's logging": Case("2026-03-04 10:15:{k:02},125 - INFO - pwm={a} rpm={b}\n", "pwm,rpm"),
    "Tera Term": Case("[Wed Mar 04 10:15:{k:02}.125 2026] {a},{b}\n"),
    "syslog": Case("Mar 04 10:15:{k:02} {a},{b}\n"),
    "ISO 8601": Case("2026-03-04T10:15:{k:02}+01:00 {a},{b}\n"),
    "grabserial": Case("[{k}.100 0.100] {a},{b}\n"),
    "the Arduino IDE": Case("10:15:{k:02}.125 -> {a},{b}\n"),
    "nested JSON": Case('{{"motor":{{"pwm":{a},"rpm":2}},"acc":[1,{b},3]}}\n', "motor.pwm,acc[1]"),
    "JSON strings": Case('{{"pwm":"{a}","rpm":"{b}"}}\n', "pwm,rpm"),
    "JSON behind a topic": Case('rig/motor {{"pwm":{a},"rpm":{b}}}\n', "pwm,rpm"),
    "a JSON array": Case('{{"pwm":{a},"rpm":{b}}},', "pwm,rpm", "[", tail='{"note":"end"}]\n'),
    "a frame without lines": Case("${a} {b};"),
    "a frame on each line": Case("${a} {b};\n"),
    "a question mark": Case("{a},{b}?\n"),
    "a given line end": Case("{a},{b};", settings={"line_end": ";"}),
    "NMEA's checksum": Case("$PRIG,{a},{b}*3F\r\n", "2,3"),
    "Teleplot by UDP": Case("u:17{k:02}:{a}|g\ny:17{k:02}:{b}|g\n", "u,y"),
    "Teleplot's widgets": Case(">u,widget:{a}\n>y,widget:{b}\n", "u,y"),
    "a rule between samples": Case("PWM: {a}\nRPM: {b}\n-----\n", "PWM,RPM"),
    "names before every row": Case("u,y\n{a},{b}\n", "u,y"),
    "an ESP32's boot": Case("{a} {b}\n", head=ESP32),
    "SimpleFOC's boot": Case("{a}\t{b}\n", head=SIMPLE_FOC),
    "a lone zero first": Case("X : {a}\tY : {b}\n", "X,Y", "0\n"),
    "quoted cells": Case('"{a}","{b}"\n', "u,y", '"u","y"\n'),
    "MATLAB's comment": Case("{a},{b}\n", "u,y", "% u,y\n"),
    "a count in a label": Case("Reading {k}/50: {b} Load: {a}\n", "Load,Reading"),
    "shared labels": Case("Accel X: 1 Y: {a}\nGyro X: 2 Y: {b}\n", "Accel Y,Gyro Y"),
    "a delimiter by name": Case("{a},{b}\n", settings={"delimiter": "comma"}),
    "names over two lines": Case("{k},{a},{b}\n", "CH1,CH2", "Source,CH1,CH2\nSecond,Volt,Volt\n"),
    "angle brackets without lines": Case("<{a},{b}>"),
    "arrows after labels": Case("u -> {a}  y -> {b}\n", "u,y"),
    "a query string": Case("u={a}&y={b}\n", "u,y"),
    "a tab after each label": Case("V\t{a}\r\nI\t{b}\r\n", "V,I"),
    "Zephyr's log": Case("[00:00:{k:02}.123,456] <inf> app: pwm={a} rpm={b}\n", "pwm,rpm"),
    "JSON over several lines": Case('{{\n  "u": {a},\n  "y": {b}\n}}\n', "u,y"),
    "a topic a row": Case("{k}.0,{a},\n{k}.1,,{b}\n", "u,y", "t,u,y\n"),
}
