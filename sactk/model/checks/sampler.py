"""Did the sampler converge?"""

from sactk.model.checks.check import Check, judged
from sactk.model.sampling.diagnostics import MAX_RHAT, MAX_RHAT_SHARED, Diagnostics
from sactk.model.sampling.warm_start.search import CONVERGED, MAX_ROUNDS

_MORE = "Raise draws, or simplify the formulas; on sparse data keep the pooled priors."


def approximation_checks(last_move: float) -> list[Check]:
    """None unless expectation propagation ran out of rounds."""
    if last_move < CONVERGED:
        return []
    detail = (
        f"The approximation outside Stan had not converged after {MAX_ROUNDS} rounds: the last "
        f"still moved it by {last_move:.2f} standard deviations. The size of the biases, the "
        "disagreement and the most extreme probabilities may be off."
    )
    remedy = "Fit again with another clip or a simpler formula, and rely on what stays the same."
    return [Check("sampler", "approximation", passed=False, detail=detail, remedy=remedy)]


def sampler_checks(found: Diagnostics | None) -> list[Check]:
    if found is None:
        return []
    return [
        judged(
            "sampler",
            "R-hat",
            failed=not found.chains_agree,
            found=f"R-hat is {found.rhat_shared:.3f} for biases and population and "
            f"{found.rhat:.3f} overall.",
            risk=f"The limits are {MAX_RHAT_SHARED} and {MAX_RHAT}: the chains disagree, which "
            "puts every result in doubt.",
            remedy=_MORE,
        ),
        judged(
            "sampler",
            "effective draws",
            failed=not found.enough_draws,
            found=f"There are {found.ess_shared:.0f} effective draws for biases and population, "
            f"and at least {found.ess:.0f} for the rest.",
            risk="That is few, so intervals are rough.",
            remedy=_MORE,
        ),
        judged(
            "sampler",
            "divergences",
            failed=found.diverged,
            found=f"{found.divergent:.1%} of transitions diverged.",
            risk="Part of the posterior may be missing, so intervals may be too narrow.",
            remedy="Raise target_accept (to 0.99, say), or tighten the priors.",
        ),
    ]
