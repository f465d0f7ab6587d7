"""The samplers that the speed benchmark compares.

Each takes a formula, a tournament and a seed, and returns the draws of the biases and of all
parameters as arrays of (parameters, chains, draws).
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd

import sactk
from sactk.data.tournament import panel_of

GIBBS_STEPS = 250_000_000  # question-steps that each chain visits, which makes runs equally long


def _columns(*variables: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.dstack([v.reshape(*v.shape[:2], -1) for v in variables]), 2, 0)


def ours(
    formula: str, data: sactk.Tournament, seed: int, **options
) -> tuple[np.ndarray, np.ndarray]:
    """The whole of `sactk.fit`, so its calibration and its checks count against it."""
    fit = sactk.fit(formula, data, seed=seed, cores=2, progress=False, **options)
    draws = fit.draws()
    sampled = [values for name, values in draws.items() if name not in ("beta", "bias")]
    return _columns(draws["bias_effect"]), _columns(*sampled)


def _by_step(formula: str, data: sactk.Tournament) -> dict[str, np.ndarray]:
    """Counts and sums for every step and group, the commonest group first."""
    panel = panel_of(data)
    column = panel.column(formula.split()[-1], np.arange(len(panel.question)))
    group = pd.Index(column.value_counts().index).get_indexer(column)
    starts = np.append(0, panel.lengths.cumsum())
    cell = (starts[panel.question] + panel.step - panel.first[panel.question], group)
    y = panel.log_odds[:, 0]
    counts, sums = np.zeros((2, starts[-1], group.max() + 1))
    np.add.at(counts, cell, 1)
    np.add.at(sums, cell, y)
    return {
        "starts": starts,
        "counts": counts,
        "sums": sums,
        "forecasts": np.bincount(panel.question).astype(float),
        "squares": np.bincount(panel.question, y**2 + 0.1**2),
    }


def _gibbs_chain(starts, counts, sums, forecasts, squares, sweeps, thin, seed):
    """The paper's unpooled sampler. Weak conjugate priors keep its posterior proper."""
    np.random.seed(seed)  # noqa: NPY002
    normal, chisquare = np.random.standard_normal, np.random.chisquare
    size, groups = len(forecasts), counts.shape[1]
    b, gamma, sigma2, tau2 = np.ones(groups), np.ones(size), np.ones(size), np.full(size, 0.05)
    longest = np.diff(starts).max() + 1
    mean, variance, x = np.zeros(longest), np.ones(longest), np.zeros(longest)
    precision, signal = np.zeros(longest), np.zeros(longest)
    kept = np.zeros((sweeps // thin, groups - 1 + 3 * size))
    for sweep in range(len(kept) * thin):
        b_precision, b_signal = np.zeros(groups), np.zeros(groups)
        for k in range(size):
            first, steps, g, q = starts[k] - 1, starts[k + 1] - starts[k], gamma[k], tau2[k]
            noise_precision = 1 / sigma2[k]
            for t in range(1, steps + 1):
                precision[t] = signal[t] = 0
                for j in range(groups):
                    precision[t] += counts[first + t, j] * b[j] ** 2
                    signal[t] += sums[first + t, j] * b[j]
                prior = g * g * variance[t - 1] + q
                kept_share = 1 / (1 + prior * precision[t] * noise_precision)
                variance[t] = prior * kept_share
                mean[t] = (g * mean[t - 1] + prior * signal[t] * noise_precision) * kept_share
            x[steps] = mean[steps] + np.sqrt(variance[steps]) * normal()
            before = across = after = 0.0
            residual = squares[k]
            for t in range(steps, 0, -1):
                share = variance[t - 1] / (g * g * variance[t - 1] + q)
                x[t - 1] = mean[t - 1] + share * g * (x[t] - g * mean[t - 1])
                x[t - 1] += np.sqrt(share * q) * normal()
                before, across = before + x[t - 1] ** 2, across + x[t - 1] * x[t]
                after += x[t] ** 2
                residual += x[t] * (precision[t] * x[t] - 2 * signal[t])
            g_precision = before / q + 100
            g = gamma[k] = (across / q + 100) / g_precision + normal() / np.sqrt(g_precision)
            tau2[k] = (after - 2 * g * across + g * g * before + 0.01) / chisquare(steps + 1)
            sigma2[k] = (residual + 1) / chisquare(forecasts[k] + 1)
            for t in range(1, steps + 1):
                weighted = x[t] / sigma2[k]
                for j in range(groups):
                    b_precision[j] += counts[first + t, j] * x[t] * weighted
                    b_signal[j] += sums[first + t, j] * weighted
        for j in range(1, groups):
            b[j] = b_signal[j] / b_precision[j] + normal() / np.sqrt(b_precision[j])
        if sweep % thin == 0:
            kept[sweep // thin] = np.concatenate((b[1:], gamma, sigma2, tau2))
    return kept


@cache
def _compiled_chain():
    import numba

    return numba.njit(nogil=True, fastmath=True)(_gibbs_chain)


def gibbs(formula: str, data: sactk.Tournament, seed: int) -> tuple[np.ndarray, np.ndarray]:
    inputs = _by_step(formula, data)
    sweeps = min(GIBBS_STEPS // len(inputs["counts"]), 50_000)
    chain = partial(_compiled_chain(), *inputs.values(), sweeps, max(sweeps // 4000, 1))
    with ThreadPoolExecutor(2) as threads:
        draws = np.array(list(threads.map(chain, [2 * seed, 2 * seed + 1])))
    draws = _columns(draws[:, draws.shape[1] // 10 :])
    return draws[: inputs["sums"].shape[1] - 1], draws


CONTENDERS = {
    "embedded": ours,
    "cmdstan": partial(ours, engine="cmdstan"),
    "Gibbs": gibbs,
}
