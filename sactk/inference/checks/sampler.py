"""Convergence checks of the sampler, and of the approximation outside Stan."""

from sactk.inference.checks.check import BIASES, CONCLUSIONS, INTERVALS, Check, judged
from sactk.inference.sampling.diagnostics import MAX_RHAT, MAX_RHAT_SHARED, Diagnostics
from sactk.inference.sampling.tuning import DRAWS
from sactk.inference.sampling.warm_start.search import CONVERGED, MAX_ROUNDS

_MANY_DRAWS = 4000


def approximation_checks(last_move: float, *, has_individuals: bool) -> list[Check]:
    """A failed check if expectation propagation ran out of rounds, and otherwise none."""
    if last_move < CONVERGED:
        return []
    check = judged(
        "sampler",
        "approximation",
        failed=True,
        in_doubt=[BIASES],
        detail=f"The approximation outside Stan had not converged after {MAX_ROUNDS} rounds: the "
        f"last still moved it by {last_move:.2f} standard deviations.",
        risk="The size of the biases may be off.",
        remedy="Take the biases from a fit of sac-log without (1 | forecaster)."
        if has_individuals
        else "Rely on the order of the biases, and not on their size.",
    )
    return [check]


def sampler_checks(diagnostics: Diagnostics | None, draws: int) -> list[Check]:
    """Check R-hat, effective draws and divergences, for a run that kept `draws` of each chain."""
    if diagnostics is None:
        return []
    more = f"Raise draws to {_MANY_DRAWS}."  # beyond all the rounds of a default run
    if draws != DRAWS:
        more = "Raise draws, or leave it unset, so that sampling goes on until the checks pass."
    return [
        judged(
            "sampler",
            "R-hat",
            failed=not diagnostics.chains_agree,
            in_doubt=CONCLUSIONS,
            detail=f"R-hat is {diagnostics.rhat_shared:.3f} for biases and population and "
            f"{diagnostics.rhat:.3f} overall.",
            risk=f"The limits are {MAX_RHAT_SHARED} and {MAX_RHAT}: the chains disagree, which "
            "puts every result in doubt.",
            remedy=more,
        ),
        judged(
            "sampler",
            "effective draws",
            failed=not diagnostics.enough_draws,
            in_doubt=[INTERVALS],
            detail=f"There are at least {diagnostics.ess_shared:,.0f} effective draws for biases "
            f"and population, and {diagnostics.ess:,.0f} overall.",
            risk="That is few, so intervals are rough.",
            remedy=more,
        ),
        judged(
            "sampler",
            "divergences",
            failed=diagnostics.diverged,
            in_doubt=[INTERVALS],
            detail=f"{diagnostics.divergent:.1%} of transitions diverged.",
            risk="Part of the posterior may be missing, so intervals may be too narrow.",
            remedy="Raise target_accept, to 0.99 say.",
        ),
    ]
