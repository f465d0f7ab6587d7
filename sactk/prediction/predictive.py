"""New forecasts and outcomes on a user's own design, from the model's prior or its posterior."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, require_type, warn
from sactk.formulas.checking import prepare, ready_to_predict
from sactk.formulas.design import Design, Grouping
from sactk.formulas.syntax import PEOPLE, Formulas
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.terms import learn_terms
from sactk.inference.spec.named_priors import among, check_names, names_of
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import PriorChoice, coefficient_name, resolve_priors
from sactk.inference.spec.structure import learn_structure
from sactk.io.parsing.labels import Lookup
from sactk.methods.sac import SAC_LOG
from sactk.methods.state_space import StateSpacePredictor
from sactk.prediction.generating import Truth
from sactk.prediction.reading import read_for
from sactk.simulation.tournaments import generator


def simulate_from(
    data: Tournament,
    formulas: Formulas,
    effects: Mapping[str, float] | None = None,
    seed: int | None = None,
    *,
    priors: PriorChoice = "pooled",
    reference: Any = None,
) -> Tournament:
    """New forecasts and outcomes for the same people, questions and dates, from the prior.

    Each outcome is drawn from its question's belief at the last step. Open questions stay open,
    unless all are.

    Args:
        data: A tournament of questions with options, which gives the design.
        formulas: As in `fit`.
        effects: Values to hold fixed, under names such as `bias: education[master]` and
            `bias: sd(team)`. All else is drawn from the prior, other effects included.
        seed: The same seed gives the same tournament.
        priors: As in `fit`.
        reference: As in `fit`.

    Returns:
        The simulated tournament.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> effects = {"bias: education[master]": 0.3}
        >>> new = sactk.simulate_from(data, "bias ~ education", effects, 1, reference="bachelor")
        >>> new.forecasts["date"].equals(data.forecasts["date"])
        True
    """
    require_type("data", data, Tournament, "sactk.simulate_from(data, formulas)")
    (parsed, data), rng, fixed = prepare(formulas, data, "error"), generator(seed), _fixed(effects)
    if parsed["weight"].has_effects:
        warn(f"{parsed['weight'].text!r} was not used, since it does not say how forecasts arise.")
    panel = _of_options(data)
    prior = resolve_priors(priors, panel.lengths.mean(), one_round=panel.is_one_round)
    chosen = SAC_LOG.chosen_formulas(parsed, panel, prior)
    structure = learn_structure(chosen, panel, reference=reference).with_priors(prior)
    terms = learn_terms(chosen["calibration"], panel).with_priors(prior)
    groupings = {f"{each.side}: sd({each.name})": each for each in structure.all_groupings}
    named = [name for d in (*structure.designs.values(), terms.design) for name in names_of(d)]
    check_names(fixed, [*named, *groupings])
    check_names(prior.coefficients, named)

    def drawn(design: Design, basis: Floats, mean: Floats, sd: Floats | float) -> Floats:
        """Coordinates from their prior, given the fixed effects."""
        values, given = rng.normal(mean, sd), among(fixed, design)
        rows = basis[[*given]]
        values += sd * (np.linalg.pinv(rows * sd) @ (np.array([*given.values()]) - rows @ values))
        if not np.allclose(rows @ values, [*given.values()]):
            raise SactkError(
                f"{design.text!r} cannot have those effects on this design. Fix fewer."
            )
        return values

    def of_side(side: str) -> Floats:
        # What whole questions share is part of the truth, although only outcomes can show it.
        shared = structure.shared_bias_basis if side == "bias" else structure.bases[side][:, :0]
        basis, mean = np.hstack([structure.bases[side], shared]), structure.prior_mean(side)
        mean = np.pad(mean, (0, shared.shape[1]))
        return basis @ drawn(structure.designs[side], basis, mean, prior.effects[side])

    def spread_of(name: str, grouping: Grouping) -> float:
        if (grouping.side, grouping.columns) == ("bias", PEOPLE):
            return fixed.get(name, rng.lognormal(*prior.forecaster_spread))
        return fixed.get(name, prior.grouping_spread * abs(rng.standard_t(3)))

    assert terms.prior_mean is not None
    both = np.hstack([terms.slope_basis, terms.offset_basis])
    of_terms = drawn(terms.design, both, terms.prior_mean, terms.prior_sd(prior))
    slope, offset = np.split(of_terms, [terms.slope_basis.shape[1]])
    overall = [rng.normal(0, prior.calibration), *[0] * structure.shared_bias_basis.shape[1]]
    location, spread = rng.normal(*prior.locations.T), rng.lognormal(*prior.spreads.T)
    truth = Truth(
        structure=structure,
        effects={side: of_side(side) for side in structure.designs},
        spreads={each.text: spread_of(name, each) for name, each in groupings.items()},
        question=rng.normal(location, spread, (len(panel.names), 3)).T,
        initial_sd=rng.lognormal(*prior.initial),
        terms=terms,
        mapping=Coefficients(np.append(overall, slope)[None], offset[None], np.zeros((1, 0))),
    )
    return truth.simulated(data, rng, "prior")


def from_posterior(
    model: StateSpacePredictor,
    draws: Parameters,
    names: Sequence[str],
    data: Tournament,
    seed: int | None,
) -> Tournament:
    """`draws` go with those of the calibration, and `names` are the questions that they are of."""
    data = ready_to_predict(model.inputs, read_for(model, data), model.missing, "error")
    panel, rng = _of_options(data), generator(seed)
    chosen = rng.integers(len(draws), size=1)
    draw, own_biases = draws[chosen], Grouping("bias", PEOPLE, []).text
    population = draw.among(~model.is_numeric) if not model.is_numeric.all() else draw
    question = rng.normal(population.location, population.spread, (len(panel.names), 3)).T
    place = np.array([*map(Lookup(names), panel.names)])
    question[:, place >= 0] = draw.question[0][:, place[place >= 0]]
    effects = draw.effects | {own_biases: draw.forecaster}
    spreads = draw.grouping_spreads | {own_biases: draw.forecaster_spread}
    truth = Truth(
        structure=model.structure,
        effects={key: values[0] for key, values in effects.items()},
        spreads={key: values.item() for key, values in spreads.items()},
        question=question,
        initial_sd=np.exp(draw.log_initial_sd.item()),
        terms=model.calibration.terms,
        mapping=model.calibration.draws[chosen],
    )
    return truth.simulated(data, rng, "posterior")


def _fixed(effects: Any) -> dict[str, float]:
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping) or not all(
        isinstance(value, numbers.Real)
        and np.isfinite(float(value))
        and (float(value) >= 0 or "sd(" not in name)
        for name, value in effects.items()
    ):
        raise SactkError(
            "Give each effect a name and a number, as in effects={'bias: education[master]': 0.3}. "
            "An sd cannot be negative."
        )
    return {coefficient_name(name): float(value) for name, value in effects.items()}


def _of_options(data: Tournament) -> Panel:
    if (panel := panel_of(data)).kinds.is_numeric.any():
        raise SactkError(
            "The model does not say how the quantiles of a numeric question arise, so it cannot "
            "simulate those. Select the other questions, or use sactk.simulate_numeric."
        )
    return panel
