"""Published results: NIST's certified values, and R's and Stata's recursive fits."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtrls


@pytest.mark.parametrize(
    ("name", "powers", "digits"),
    [
        ("Filip", range(11), 6.5),
        ("Longley", None, 10.5),
        ("Wampler4", range(6), 7.5),
        ("Wampler1", range(6), 8.5),
        ("Wampler2", range(6), 12),
        ("Norris", range(2), 11.5),
        ("NoInt1", [1], 14),
        ("NoInt2", [1], 14),
    ],
)
def test_nist_row_by_row_with_default_settings(public_data, name, powers, digits):
    lines = (public_data / "nist" / f"{name}.dat").read_text().splitlines()
    certified = np.array(
        [line.split()[1:] for line in lines[30:60] if re.match(r"\s*B\d", line)], float
    )
    y, *x = np.loadtxt(lines[60:]).T
    X = np.column_stack([np.ones(len(y)), *x] if powers is None else [x[0] ** p for p in powers])
    est = rtrls.RLS(X.shape[1])
    for row, measured in zip(X, y, strict=True):
        est.update(row, measured)
    assert est.rank == X.shape[1]
    assert_allclose(est.theta, certified[:, 0], rtol=10**-digits)
    assert_allclose(est.stderr, certified[:, 1], rtol=1e-6, atol=1e-8)


def test_recursive_fits_of_r_and_stata(public_data):
    folder = public_data / "recursive_reference"
    data, r = pd.read_csv(folder / "macrodata.csv"), pd.read_csv(folder / "results_rls_R.csv")
    stata = pd.read_csv(folder / "results_rls_stata.csv")
    trace = rtrls.RLS(1, offset=True).run(data.m1, data.cpi)
    assert_allclose(trace.theta[2:], r[["beta2", "beta1"]], rtol=1e-8)
    assert_allclose(trace.recursive_residual[2:], r.rec_resid, rtol=1e-8)
    assert np.isnan(trace.recursive_residual[:2]).all()
    assert_allclose(trace.recursive_residual[3:], stata.rr[3:], rtol=1e-5, atol=1e-5)
    # Stata leaves out the first residual.
    later = rtrls.RLS(1, offset=True)
    later.run(data.m1[:3], data.cpi[:3])
    assert_allclose(
        later.run(data.m1[3:], data.cpi[3:]).cusum, stata.cusum[3:], rtol=1e-5, atol=1e-5
    )
