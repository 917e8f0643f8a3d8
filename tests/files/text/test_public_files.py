import re

import numpy as np
import pandas as pd
import pytest

from rtrls.errors import InputError
from tests.files.text.conftest import read_path

TABLES = [
    ("sysid/daisy_dryer.dat", {"sep": r"\s+", "header": None}),
    ("sysid/daisy_CD_player_arm.dat", {"sep": r"\s+", "header": None}),
    ("sysid/gas-furnace.csv", {}),
    ("sysid/tclab_mimo_1s.txt", {}),
    ("sysid/arduino_dc_motor.csv", {}),
    ("recursive_reference/macrodata.csv", {}),
    ("recursive_reference/results_rls_R.csv", {}),
    ("recursive_reference/results_rls_stata.csv", {}),
    ("captures/scope_keysight.csv", {"skiprows": [1]}),
    ("captures/excel_semicolon_decimal_comma.csv", {"sep": ";"}),
]
NIST = ["Filip", "Longley", "NoInt1", "NoInt2", "Norris", "Wampler1", "Wampler2", "Wampler4"]


def positions(count):
    return ",".join(f"@{at + 1}" for at in range(count))


@pytest.mark.parametrize(("name", "settings"), TABLES)
def test_tables_equal_pandas_given_their_settings(public_data, name, settings):
    frame = pd.read_csv(public_data / name, dtype=str, **settings)
    frame = frame.map(lambda cell: float(str(cell).replace(",", ".")))
    got = read_path(public_data / name, positions(frame.shape[1]))
    np.testing.assert_array_equal(got.values, frame.dropna(how="all"))
    assert (got.skipped, got.gaps) == ((0, 0), [])
    if "header" not in settings:
        assert got.names == [column.strip() for column in frame.columns]


@pytest.mark.parametrize("name", NIST)
def test_nist_data_is_found_below_the_certified_values(public_data, name):
    path = public_data / "nist" / f"{name}.dat"
    expected = np.loadtxt(path, skiprows=60)
    got = read_path(path, positions(expected.shape[1]))
    np.testing.assert_array_equal(got.values, expected)
    np.testing.assert_array_equal(read_path(path, "y").values, expected[:, :1])
    assert got.warnings == ""


def test_logger_with_units_nuls_and_decimal_commas(public_data):
    path = public_data / "captures/logger_units_decimal_comma.txt"
    lines = path.read_text().replace("\0", "").replace(",", ".").splitlines()[2:]
    got = read_path(path, "Zeit,Kanal 7")
    np.testing.assert_array_equal(got.values, np.loadtxt(lines)[:, [0, 7]])
    assert got.log.detected == (
        "UTF-8, tab delimiter, decimal comma, header on line 1, units on line 2"
    )


@pytest.mark.parametrize("wanted", ["excitation,response", "2,3"])
def test_labview(public_data, wanted):
    got = read_path(public_data / "captures/labview_decimal_comma.lvm", wanted)
    assert len(got.rows) == 10
    assert got.rows[::9] == [[0.914018, 1.204792], [0.680572, 1.212775]]


def test_three_names_over_four_columns(public_data):
    path = public_data / "captures/putty_banner_bmp388.log"
    with pytest.raises(InputError, match=r"3 names for 4 columns.*--columns.*position"):
        read_path(path, "Temp,Press")
    got = read_path(path, "2,4")
    assert (len(got.rows), got.skipped, len(got.gaps)) == (3394, (0, 7), 4)
    assert read_path(path, "T,h", columns=("t", "T", "p", "h")).rows == got.rows


def test_short_first_row_is_warned_of(public_data):
    got = read_path(public_data / "captures/arduino_servo_split_lines.csv", "time,enconder")
    assert (len(got.rows), got.skipped) == (999, (2, 0))
    assert re.search(r"too few fields right below the header \(line 2 .*--columns", got.warnings)


def test_motor_thrust(public_data):
    path = public_data / "captures/putty_motor_thrust.log"
    found = re.findall(r"Thrust: (\S+)lbs.*Current: (\S+)A, RPM: (\d+)", path.read_text())
    assert read_path(path, "thrust,current,rpm").rows == [list(map(float, row)) for row in found]


@pytest.mark.parametrize(
    ("wanted", "pattern"),
    [
        ("Rs,Rs/R0", r"Rs = (\S+) kΩ, Rs/R0 = (\S+)"),
        ("Reading,Reading", r"Reading \d+/\d+: (?=([\d.]+))([\d.]+)"),
        ("Concentration,Rs/R0 ratio", r"(?s)ion \(ppm\): (\S+).*?ratio: (\S+)"),
    ],
)
def test_gas_sensor_log_gives_the_lines_that_have_the_wanted_labels(public_data, wanted, pattern):
    path = public_data / "captures/arduino_ide_timestamps_gas.txt"
    found = re.findall(pattern, path.read_text(encoding="utf-8"))
    assert read_path(path, wanted).rows == [list(map(float, row)) for row in found]
