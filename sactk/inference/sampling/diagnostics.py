"""Whether a sample can be trusted: R-hat, effective sample size and divergences."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats, chunks
from sactk.storage import common

# Limits for the biases and the population, which every result rests on, and for all parameters.
MAX_RHAT_SHARED, MAX_RHAT = 1.02, 1.05
MIN_ESS_SHARED, MIN_ESS = 200, 80
MAX_DIVERGENT = 0.005
PER_UNIT = ("drift", "disagreement", "volatility", "forecaster")
_AT_ONCE = 64  # variables, so that their draws stay in the processor's cache


@dataclass(frozen=True)
class Diagnostics(common.Diagnostics):
    @classmethod
    def of(cls, table: pd.DataFrame, divergent: Floats) -> "Diagnostics":
        shared = table[~table["parameter"].isin(PER_UNIT)]
        return cls(
            shared["rhat"].to_numpy().max(initial=1),
            table["rhat"].max(),
            shared["ess"].to_numpy().min(initial=table["ess"].max()),
            table["ess"].min(),
            float(divergent.mean()),
        )

    @property
    def chains_agree(self) -> bool:
        return self.rhat_shared <= MAX_RHAT_SHARED and self.rhat <= MAX_RHAT

    @property
    def enough_draws(self) -> bool:
        return self.ess_shared >= MIN_ESS_SHARED and self.ess >= MIN_ESS

    @property
    def diverged(self) -> bool:
        return self.divergent >= MAX_DIVERGENT

    @property
    def passed(self) -> bool:
        return self.chains_agree and self.enough_draws and not self.diverged


def convergence_table(draws: Mapping[str, Floats]) -> pd.DataFrame:
    """Rank-normalised split R-hat and bulk ESS of each variable (chains, draws) that moves."""
    tables = []
    for name, values in draws.items():
        columns = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
        moving = np.flatnonzero(np.ptp(columns, axis=(1, 2)) > 1e-9)
        if len(moving):
            rhat, ess = rhat_and_ess(columns[moving])
            rhat = np.nan_to_num(rhat, nan=np.inf)
            tables.append(
                pd.DataFrame({"parameter": name, "index": moving, "rhat": rhat, "ess": ess})
            )
    # Nothing moves only if the sampler never left its start.
    stuck = pd.DataFrame({"parameter": ["all"], "index": 0, "rhat": np.inf, "ess": 0.0})
    return pd.concat(tables or [stuck], ignore_index=True)


def rhat_and_ess(draws: Floats) -> Floats:
    """Rank-normalised split R-hat and bulk ESS (2, variables), after Vehtari et al. (2021).

    The draws are (variables, chains, draws). ArviZ gives the same numbers, but one variable at a
    time, which with thousands of them costs more than the sampling does.
    """
    with np.errstate(all="ignore"):
        return np.hstack([_of_some(draws[some]) for some in chunks(len(draws), _AT_ONCE)])


def _of_some(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1, dtype=float)
    bulk = _normal_scores(split)
    tails = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    return np.array([np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)])


def _normal_scores(draws: Floats) -> Floats:
    """The normal quantile of each draw's rank. Equal draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = (flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    is_new = np.diff(flat.ravel()[order], prepend=0) != 0
    is_new[::size] = True
    (starts,) = np.nonzero(is_new)
    lengths = np.diff(starts, append=len(order))
    quantiles = special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(len(order))
    scores[order] = quantiles[2 * (starts % size) + lengths - 1].repeat(lengths)
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The within-chain variance, and the pooled estimate of the overall variance."""
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, overall = _variances(draws)
    return np.sqrt(overall / within)


def _ess(draws: Floats) -> Floats:
    """Geyer's estimate, which sums pairs of autocorrelations while they are positive and fall."""
    chains, length = draws.shape[1:]
    size = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    within, overall = (each[:, None] for each in _variances(draws))
    correlation = 1 - (within - np.fft.irfft(power, size)[:, :length] / length) / overall
    correlation[:, 0] = 1
    even, odd = (correlation[:, start : (length - 1) // 2 * 2 : 2] for start in (0, 1))
    pairs, rows = even + odd, np.arange(len(draws))
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    last = counted.sum(axis=1)
    beyond = np.where(pairs[rows, last] >= 0, even[rows, last], even[rows, last].clip(0))
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * counted).sum(axis=1) - 1 + beyond
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
