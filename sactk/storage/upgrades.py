"""From each format version to the next."""

from dataclasses import astuple

import numpy as np

from sactk.storage import version1 as v1
from sactk.storage import version2 as v2
from sactk.storage import version3 as v3
from sactk.storage import version4 as v4
from sactk.storage.conversion import recast

_SIDES = ("bias", "noise", "volatility")  # of version 1
_OF_THE_SAMPLER = ("The chains disagree", "few effective draws", "of transitions diverged")


def model_from_1(old: v1.Model) -> v2.Model:
    questions, states, steps = old.findings.questions, old.sample.states, old.findings.state_steps
    rows = {"noise": questions.noise_rows, "volatility": questions.volatility_rows}
    findings = recast(
        old.findings,
        v2.Findings,
        questions=recast(questions, v2.Questions, rows=rows, titles=[""] * len(questions.names)),
        states=None if states is None or steps is None else v2.States(states, steps),
        people_shifts={},
        histograms=None,
        checks=_checks(old.cautions),
    )
    return recast(old, v2.Model, predictor=_predictor(old), sampler=old.sample, findings=findings)


def _predictor(model: v1.Model) -> v2.Predictor:
    old = model.predictor
    priors, sampled, calibration = old.priors, old.sampled, old.calibration
    sds = {"bias": priors.bias, "noise": priors.noise_terms, "volatility": priors.volatility_terms}
    longest_gap = _longest_mean_gap(model.findings.questions)
    blend = calibration.blend.reshape(len(calibration.slope), -1)
    return recast(
        old,
        v2.Predictor,
        clip=v2.Bounds(*old.clip, shared=False),
        probability_scale="fraction",
        priors=recast(priors, v2.Priors, effects=sds),
        structure=recast(
            sampled,
            v2.Structure,
            designs={side: getattr(sampled, side) for side in _SIDES},
            bases={side: getattr(sampled, f"{side}_basis") for side in _SIDES},
        ),
        draws=recast(
            old.draws, v2.Draws, effects={side: getattr(old.draws, side) for side in _SIDES}
        ),
        calibration=recast(
            calibration,
            v2.Calibration,
            draws=recast(calibration, v2.Coefficients, blend=blend),
            blend=v2.Blend(
                targets=("recency-median",) if blend.size else (),
                weighting=None,
                row_order_is_recency=longest_gap > 0,  # in a single round that was a fault
            ),
            blended=None,
            centre=None,
        ),
        censoring=v2.Censoring(v2.Bounds(0.0, 1.0, False), 0.0),  # it was fitted with none
        longest_gap=longest_gap,
        belief_inflation=1.0,
    )


def _longest_mean_gap(questions: v1.Questions) -> int:
    """Version 1 did not keep the longest gap, and this is the nearest that it has."""
    nodes = np.round(questions.active_share * (questions.last - questions.first + 1))
    mean_gaps = (questions.last_forecast - questions.first) / np.maximum(nodes - 1, 1)
    return int(np.ceil(mean_gaps[nodes > 1].max(initial=0)))


def _checks(cautions: list[str]) -> list[v2.Check]:
    """The sampler's cautions follow from its diagnostics. The others are about the outcomes."""
    return [
        v2.Check(
            topic="outcomes",
            name="direction" if "look reversed" in caution else "enough to calibrate",
            passed=False,
            detail=caution,
            remedy="Fit again for the full checks.",
        )
        for caution in cautions
        if not any(words in caution for words in _OF_THE_SAMPLER)
    ]


def model_from_2(old: v2.Model) -> v3.Model:
    """Each question is a cluster of its own, no options have an order, and none is numeric."""
    cluster, blend = np.arange(len(old.findings.questions.names)), old.predictor.calibration.blend
    weighting = None
    if blend.weighting:
        records = blend.weighting.records
        records = records and recast(records, v3.TrackRecords, cluster=cluster)
        weighting = recast(blend.weighting, v3.Weighting, records=records)
    blend = recast(blend, v3.Blend, weighting=weighting)
    kind = ["named" if labels else "yes/no" for labels in old.findings.questions.options]
    questions = recast(old.findings.questions, v3.Questions, cluster=cluster, kind=kind)
    return recast(
        old,
        v3.Model,
        predictor=recast(
            old.predictor,
            v3.Predictor,
            calibration=recast(old.predictor.calibration, v3.Calibration, blend=blend),
            resistant=None,
            uses_order=False,
            spread=None,
            is_numeric=np.zeros(len(cluster), bool),
        ),
        findings=recast(
            old.findings, v3.Findings, questions=questions, design_effect=1, numeric=None
        ),
    )


def model_from_3(old: v3.Model) -> v4.Model:
    return v4.Model(state_space=recast(old, v4.StateSpaceModel), baseline=None)


def stream_from_1(old: v1.Stream) -> v2.Stream:
    questions = {name: _live_question(question) for name, question in old.questions.items()}
    return recast(old, v2.Stream, grid=v1.GRID, questions=questions)


def stream_from_2(old: v2.Stream) -> v3.Stream:
    return recast(old, v3.Stream, numeric={})


def stream_from_3(old: v3.Stream) -> v4.Stream:
    questions = {name: _with_options(question) for name, question in old.questions.items()}
    questions |= {name: _numeric(question) for name, question in old.numeric.items()}
    return v4.Stream(old.model, {"grid": [*astuple(old.grid)]}, old.announced, questions)


def _with_options(old: v2.LiveQuestion) -> v4.Question:
    standing = {}
    for person, forecast in old.standing.items():
        evidence = {"sums": forecast.sums} if person in old.in_step else {}
        evidence |= {"censored": old.censored[person]} if person in old.censored else {}
        standing[person] = _forecast(forecast, old, [*forecast.probabilities], evidence)
    arrays = vars(old.bank) | {"settled": np.array([old.settled]), "sums": old.sums}
    return _question(old, "options", old.options, standing, arrays)


def _numeric(old: v3.NumericQuestion) -> v4.Question:
    standing = {
        person: _forecast(f, old, [*f.quantiles, float(f.is_point), f.floor, f.ceiling], {})
        for person, f in old.standing.items()
    }
    return _question(old, "quantities", [], standing, {})


def _forecast(
    old: v2.Forecast | v3.NumericForecast,
    question: v2.LiveQuestion | v3.NumericQuestion,
    values: list[float | None],
    evidence: dict[str, list[float]],
) -> v4.Forecast:
    covariates = [*old.weight_row, question.terms["idle"].item(), question.terms["active"].item()]
    return v4.Forecast(old.moment, old.step, old.ended, values, covariates, 0, evidence)


def _question(
    old: v2.LiveQuestion | v3.NumericQuestion,
    form: str,
    options: list[str],
    standing: dict[str, v4.Forecast],
    arrays: dict[str, np.ndarray],
) -> v4.Question:
    return v4.Question(
        form=form,
        profile=old.profile,
        options=options,
        current=old.current,
        of_latest=old.shared_bias[0].tolist(),
        standing=standing,
        arrays=arrays,
        unnamed=old.unnamed,
        withdrawn=old.withdrawn,
    )


def _live_question(old: v1.LiveQuestion) -> v2.LiveQuestion:
    return recast(
        old,
        v2.LiveQuestion,
        terms={"idle": old.volatility[:1], "active": old.volatility[1:]},
        bank=recast(old.state, v2.Bank, loading=old.state.carried),
        sums=old.evidence,
        censored={},
        withdrawn=None,
        standing={
            person: recast(
                forecast, v2.Forecast, sums=forecast.evidence, ended=None, step=0, weight_row=[]
            )
            for person, forecast in old.standing.items()
        },
    )
