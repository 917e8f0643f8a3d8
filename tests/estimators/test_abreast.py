"""Members that are fed side by side give, bit for bit, what each gives alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import rtrls
from rtrls.estimators import abreast
from tests import naive


def troubles(n, rows, seed=0):
    """x, y and weights for 43 members, of which the first 21 each meet one kind of trouble."""
    random, count, half = np.random.default_rng(seed), 43, rows // 2
    x, noise = random.normal(size=(rows, count, n)), 0.1 * random.normal(size=(rows, count))
    weights = random.uniform(0.5, 2.0, (rows, count))
    x[:, 0, -1:] = x[:, 0, :1]
    x[half:, 1, :1] = 0.0
    x[half:, 2] = x[half, 2]
    x[:half, 3, -1:] = 0.0
    x[:, 4] *= random.random((rows, n)) < 0.4
    x[half, 5] *= 1e8
    x[:, 6] *= np.logspace(-60, 60, n)
    x[:, 7] *= np.logspace(0, -200, rows)[:, None]
    noise[:, 8] = 0.0
    noise[:, 9] = noise[:, 9].cumsum()
    noise[:, 10] *= x[:, 10].sum(axis=1)
    noise[half:, 11] *= 1e-3
    noise[:, 12] = 0.1 * random.standard_cauchy(rows)
    y = x.sum(axis=2) + noise
    y[:, 13] = y[:, 13].round(1)
    y[half:, 14] *= 3.0
    y[:, 15] = 0.0
    y[random.random(rows) < 0.3, 16] = np.nan
    y[[half, -1], 17] = np.inf, np.nan
    y[half : half + 3, 18] = 1e139, 0.9e140, 1e141
    weights[random.random(rows) < 0.1, 19] = 0.0
    weights[half : half + 4, 20] = np.nan, 1e-320, 1e300, 1e9
    return x, y, weights


@pytest.fixture
def made_abreast(monkeypatch):
    """How many updates each task made side by side."""
    counts, feed = [], abreast.Abreast.feed
    monkeypatch.setattr(abreast.Abreast, "feed", lambda *given: counts.append(feed(*given)))
    return counts


def assert_each_as_alone(est, x, y, weights=None, forgetting=None, threads=1):
    bank, cut = rtrls.Bank(x.shape[1], est), len(x) // 3
    traces = [
        bank.run(
            x[part], y[part], weights if weights is None else weights[part], forgetting, **more
        )
        for part, more in (
            (slice(cut), {"threads": 1, "keep_theta": False}),
            (slice(cut, None), {"threads": threads}),
        )
    ]
    errors = np.concatenate([trace.error for trace in traces])
    for member in range(len(bank)):
        alone, weighting = est.copy(), weights if weights is None else weights[:, member]
        expected = alone.run(x[:, member], y[:, member], weighting, forgetting)
        assert_array_equal(errors[:, member], expected.error)
        assert_array_equal(traces[1].theta[:, member], expected.theta[cut:])
        assert_equal(bank[member].__reduce__()[2], alone.__reduce__()[2], f"member {member}")


@pytest.mark.parametrize(
    ("n", "rows", "options"),
    [
        (4, 2600, {}),
        (4, 7000, {"forgetting": 0.9}),
        (1, 300, {"forgetting": 0.99}),
        (0, 300, {"offset": True}),
        (3, 600, {"offset": True, "auto_forgetting": True}),
        (4, 600, {"offset": True, "prior": (0.0, 10.0), "attraction": 1.0}),
        (7, 600, {"forgetting": 0.95, "auto_forgetting": True}),
        (8, 2600, {"forgetting": 0.999}),
        (13, 400, {"forgetting": 0.99}),
    ],
)
def test_members_in_trouble_equal_lone_estimators(n, rows, options, made_abreast):
    x, y, weights = troubles(n, rows)
    assert_each_as_alone(rtrls.RLS(n, **options), x, y, weights, threads=3)
    assert sum(made_abreast) > 0.5 * y.size


def test_the_result_is_the_batch_solution(made_abreast):
    x, y, weights = (each[:, 21:] for each in troubles(6, 200))
    bank = rtrls.Bank(22, 6)
    bank.run(x, y, weights)
    assert made_abreast
    for member, theta in enumerate(bank.theta):
        batch = naive.least_squares(x[:, member], y[:, member, None], weights[:, member])[0]
        assert_allclose(theta, batch.ravel(), rtol=1e-10)


@pytest.mark.parametrize(
    "arrange",
    [
        np.asfortranarray,
        lambda array: np.ascontiguousarray(array.swapaxes(0, 1)).swapaxes(0, 1),
        lambda array: np.flip(np.flip(array).copy()),
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        lambda array: np.broadcast_to(array[:, -1:], array.shape),
    ],
)
def test_arrays_may_lie_any_way_in_memory(arrange, made_abreast):
    x, y, weights = map(arrange, troubles(5, 150))
    assert_each_as_alone(rtrls.RLS(5), x, y, weights, forgetting=0.97)
    assert sum(made_abreast) > 0.5 * y.size


def test_copies_of_a_trained_estimator_carry_on(made_abreast):
    x, y, _ = troubles(4, 300)
    est = rtrls.RLS(4, forgetting=0.9)
    est.run(x[:, 13], y[:, 13])
    est.forgetting = 0.98
    assert_each_as_alone(est, x, y)
    assert made_abreast


@pytest.mark.parametrize(
    "make",
    [
        lambda: rtrls.RLS(2, huber=True),
        lambda: rtrls.RLS(2, drift=1e-3),
        lambda: rtrls.RLS(2, bounds=(0, 0.5)),
        lambda: rtrls.RLS(2, hold_at_rest=True),
        lambda: rtrls.RLS(2, block_cov=[[2, 1], [1, 2]]),
        lambda: rtrls.WindowRLS(2, 20),
        lambda: rtrls.NoisyInputRLS(2, 0.01, 0.1),
        lambda: rtrls.ARX(1, [1, 1], inputs=2),
    ],
)
def test_other_options_and_kinds_keep_their_effect(make):
    x, y, _ = troubles(2, 150)
    assert_each_as_alone(make(), x, y)


def test_packs_that_round_otherwise_are_not_used(monkeypatch):
    feed = abreast.Abreast.feed

    def off_by_one_bit(*given):
        feed(*given)
        errors = given[-1]
        errors[-1, 0] = np.nextafter(errors[-1, 0], np.inf)

    monkeypatch.setattr(abreast.Abreast, "feed", off_by_one_bit)
    monkeypatch.setattr(abreast, "rounds_alike", abreast.rounds_alike.__wrapped__)
    assert_each_as_alone(rtrls.RLS(4), *troubles(4, 150))


def test_a_small_job_compiles_nothing_for_packs(monkeypatch):
    monkeypatch.setattr(abreast, "rounds_alike", lambda size: pytest.fail("It would compile."))
    for samples, count in ((1, 5000), (1000, 7), (20, 20)):
        bank = rtrls.Bank(count, 1)
        bank.run(np.ones((samples, count)), np.full((samples, count), 2.0))
        assert_allclose(bank.theta, 2.0)
