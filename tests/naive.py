"""Each paper's explicit solution, computed the slow way. Nothing here imports rtrls."""

import numpy as np


def discounts(factors):
    """The weight of each row at the end: a factor discounts all rows before its own."""
    return np.r_[np.cumprod(np.asarray(factors, float)[:0:-1])[::-1], 1.0]


def least_squares(X, y, weights=None, attraction=None):
    """Slabospitsky's eq. 3: (θ, covariance, rss, rank)."""
    root = np.ones(len(X)) if weights is None else np.sqrt(weights)
    X, y = np.asarray(X, float) * root[:, None], (np.asarray(y, float).T * root).T
    inverse = np.linalg.pinv(X, rcond=1e-11)
    theta = inverse @ y
    if attraction is not None:
        theta = theta + attraction - inverse @ X @ attraction
    rss = np.square(y - X @ theta).sum(axis=0)
    return theta, inverse @ inverse.T, rss, round(np.trace(inverse @ X))


def fit(X, y, weights=None, attraction=None):
    return least_squares(X, y, weights, attraction)[0]


def block_estimate(blocks, prior=None):
    """Eglit: generalised least squares on independent (H, y, V) blocks. Returns θ and S."""
    information = sum(H.T @ np.linalg.inv(V) @ H for H, _, V in blocks)
    moment = sum(H.T @ np.linalg.inv(V) @ y for H, y, V in blocks)
    if prior is not None:
        information = information + np.linalg.inv(prior[1])
        moment = moment + np.linalg.inv(prior[1]) @ prior[0]
    return np.linalg.solve(information, moment), np.linalg.inv(information)


def arx_rows(u, y, na, nb, nk, offset=False):
    """Regressors for every sample, with NaN where a lag is unknown."""
    u, y = (np.asarray(each, float).reshape(len(y), -1) for each in (u, y))

    def delayed(signal, lag):
        return np.r_[np.full(lag, np.nan), signal][: len(signal)]

    nb, nk = np.broadcast_to(nb, u.shape[1]), np.broadcast_to(nk, u.shape[1])
    columns = [-delayed(signal, lag + 1) for signal in y.T for lag in range(na)]
    for signal, count, delay in zip(u.T, nb, nk, strict=True):
        columns += [delayed(signal, delay + lag) for lag in range(count)]
    return np.column_stack(columns + [np.ones(len(y))] * offset)


def arx_fit(segments, na, nb, nk, offset=False):
    """The batch fit to (u, y) segments, between which lags do not reach."""
    X = np.vstack([arx_rows(u, y, na, nb, nk, offset) for u, y in segments])
    y = np.concatenate([y for _, y in segments])
    known = np.isfinite(np.column_stack([X, y])).all(axis=1)
    return np.linalg.lstsq(X[known], y[known], rcond=None)[0]


def extended_least_squares(u, y, na, nb, nc, nk, weights, window=None, forgetting=1.0, stride=1):
    """Kritsyna's algorithm, solving afresh at each step. Returns θ after each sample."""
    plain = arx_rows(u, y, na, nb, nk)
    residuals, rows, times = np.zeros(len(y)), [], []
    theta, thetas = np.zeros(na + nb + nc), []
    first_stage = -(-(na + nb) // stride) * stride + nc
    for t in range(len(y)):
        if np.isfinite(plain[t]).all():
            past = residuals[t - nc : t][::-1] if len(rows) >= first_stage else np.zeros(nc)
            rows.append(np.r_[plain[t], past])
            times.append(t)
            if len(rows) % stride == 0:
                kept = times[-window:] if window else times
                fading = forgetting ** np.arange(len(kept))[::-1]
                theta = fit(np.array(rows[-len(kept) :]), y[kept], weights[kept] * fading)
            residuals[t] = y[t] - rows[-1] @ theta
        thetas.append(theta)
    return np.array(thetas)


def jaaksoo(U, z, Q, variance, theta0, cov0):
    """Eq. 21-22 with the weights of eq. 18. Returns θ after each sample, and the weights."""
    theta, weights, thetas = theta0, [], []
    for k in range(1, len(z) + 1):
        weights.append(1.0 / (variance + theta @ Q @ theta))
        block = (U[:k], z[:k], np.diag(1.0 / np.array(weights)))
        theta = block_estimate([block], (theta0, cov0))[0]
        thetas.append(theta)
    return np.array(thetas), np.array(weights)


def kalman(X, y, theta, cov, drift):
    """The textbook filter for a random-walk θ and unit noise. Returns θ after each sample."""
    thetas = []
    for x, measured in zip(X, y, strict=True):
        cov = cov + drift
        gain = cov @ x / (1.0 + x @ cov @ x)
        theta = theta + gain * (measured - x @ theta)
        cov = cov - np.outer(gain, x @ cov)
        thetas.append(theta)
    return np.array(thetas), cov
