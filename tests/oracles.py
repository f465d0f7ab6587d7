"""The model written out the slow way, with no recursion and none of the package's code."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats


@dataclass
class DenseQuestion:
    """`step` counts from 1, `y` is (forecasts, coordinates), `shock_sd` has an entry per step."""

    step: np.ndarray
    y: np.ndarray
    b: np.ndarray
    noise_sd: np.ndarray
    drift: float
    shock_sd: np.ndarray
    initial_sd: float

    def _covariances(self):
        lag = np.subtract.outer(*2 * [np.arange(len(self.shock_sd) + 1)])
        loadings = np.where(lag >= 0, self.drift ** abs(lag), 0) * [self.initial_sd, *self.shock_sd]
        states = loadings @ loadings.T
        cross = states[:, self.step] * self.b
        return states, cross, cross[self.step] * self.b[:, None] + np.diag(self.noise_sd**2)

    def log_likelihood(self):
        return stats.multivariate_normal(cov=self._covariances()[2]).logpdf(self.y.T).sum()

    def posterior(self):
        """Mean (steps, coordinates) and covariance of X at steps 1 onward."""
        states, cross, forecasts = self._covariances()
        gain = np.linalg.solve(forecasts, cross.T).T
        return (gain @ self.y)[1:], (states - gain @ cross.T)[1:, 1:]


def dense_questions(pieces, draw):
    """Each question of a tournament under one draw of the parameters."""
    panel, structure = pieces.panel, pieces.structure

    def linear(side, rows, **own):
        design, coefficients = structure.designs[side], draw.effects[side]
        columns = {
            name: own[name] if name in own else panel.column(name, rows).to_numpy()
            for name in design.columns
        }
        total = design.rows(columns, len(rows)) @ coefficients[0]
        for grouping in structure.groupings:
            if grouping.side == side and grouping.text in draw.effects:
                names = panel.column(grouping.name, rows)
                total += draw.effects[grouping.text][0, [grouping.levels.index(n) for n in names]]
        return total

    def effect(side, rows, **own):
        return np.exp(linear(side, rows, **own))

    for k in range(len(panel.names)):
        rows = np.flatnonzero(panel.question == k)
        step, size = panel.step[rows] - panel.first[k] + 1, panel.n_options[k]
        log_p = np.log(panel.probabilities[rows, :size])
        gamma, sigma, tau = np.exp(draw.question[0, :, k].astype(float))
        b = effect("bias", rows)
        if structure.forecasters:
            names = panel.column("forecaster", rows)
            b *= np.exp(draw.forecaster[0, [structure.forecasters.index(n) for n in names]])
        active = np.isin(np.arange(1, panel.lengths[k] + 1), step).astype(float)
        u = effect("volatility", rows[:1].repeat(len(active)), active=active)
        lean = linear("lean", rows)[:, None] if "lean" in structure.designs and size == 2 else 0
        yield DenseQuestion(
            step, np.sqrt(2) * log_p @ linalg.helmert(size).T - lean, b,
            sigma * effect("noise", rows), gamma, tau * u,
            np.exp(draw.log_initial_sd[0]),
        )  # fmt: skip


def gibbs(questions, n_groups, priors, sweeps, rng):
    """The paper's sampler: states, then each parameter from its conditional, with b[0] = 1.

    Each question is (step, group, y, steps). The conjugate draws are those of flat priors; a
    Metropolis step then accounts for `priors`, the (mean, sd) of log b, log γ, log σ and log τ.
    """

    def corrected(old, new, prior, flat_in_log):
        if new <= 0:
            return old
        old_density, new_density = (
            -0.5 * ((np.log(value) - prior[0]) / prior[1]) ** 2
            - (0 if flat_in_log else np.log(value))
            for value in (old, new)
        )
        return new if np.log(rng.random()) < new_density - old_density else old

    def scale(old, residuals, prior):
        new = np.sqrt(residuals @ residuals / rng.chisquare(len(residuals)))
        return corrected(old, new, prior, True)

    b, own, kept = np.ones(n_groups), np.ones((len(questions), 3)), []
    for _ in range(sweeps):
        precision, signal = np.zeros(n_groups), np.zeros(n_groups)
        for k, (step, group, y, steps) in enumerate(questions):
            gamma, sigma, tau = own[k]
            moves = (np.eye(steps + 1) - gamma * np.eye(steps + 1, k=-1)) / np.r_[1, [tau] * steps][
                :, None
            ]
            weights = np.bincount(step, b[group] ** 2, steps + 1) / sigma**2
            root = np.linalg.cholesky(moves.T @ moves + np.diag(weights))
            pull = np.bincount(step, b[group] * y, steps + 1) / sigma**2
            x = np.linalg.solve(root.T, np.linalg.solve(root, pull) + rng.normal(size=steps + 1))
            size = x[:-1] @ x[:-1]
            gamma = corrected(
                gamma, rng.normal(x[1:] @ x[:-1] / size, tau / size**0.5), priors["gamma"], False
            )
            tau = scale(tau, x[1:] - gamma * x[:-1], priors["tau"])
            sigma = scale(sigma, y - b[group] * x[step], priors["sigma"])
            own[k] = gamma, sigma, tau
            precision += np.bincount(group, x[step] ** 2, n_groups) / sigma**2
            signal += np.bincount(group, x[step] * y, n_groups) / sigma**2
        for j in range(1, n_groups):
            b[j] = corrected(
                b[j], rng.normal(signal[j] / precision[j], precision[j] ** -0.5), priors["b"], False
            )
        kept.append([*b[1:], *own.T.ravel()])
    return np.array(kept[sweeps // 10 :])
