"""A fit's checks in words, with an answer to each question that they ask."""

from dataclasses import dataclass

from sactk.inference.checks.check import CONCLUSIONS, INTERVALS, Check
from sactk.inference.checks.numeric import ENOUGH_NUMBERS
from sactk.inference.checks.outcomes import ENOUGH_OUTCOMES

# By topic: its question, and why none of its checks may have been run.
_TOPICS = {
    "sampler": (
        "Did the sampler converge?",
        "This is a quick fit, which is good for probabilities and rough for some intervals.",
    ),
    "forecasts": (
        "Does the model fit these forecasts?",
        "An earlier sactk saved this model, without cluster-robust intervals. Fit it again.",
    ),
    "lean": ("Do the differences in bias hold once a lean is allowed for?", None),
    "people": ("Are there enough people in each group?", None),
    "outcomes": (
        "Do its probabilities match the outcomes?",
        "That takes ten unrelated outcomes, and a fit by this release.",
    ),
}


@dataclass(frozen=True)
class Answer:
    question: str
    word: str  # Yes, No, Cannot tell or Not checked
    reasons: list[str]  # for any word but Yes
    checks: list[Check]


@dataclass(frozen=True)
class Verdict:
    answers: list[Answer]

    @property
    def passed(self) -> bool:
        return all(answer.word == "Yes" for answer in self.answers)

    @property
    def opening(self) -> str:
        return "Yes: all checks passed." if self.passed else "With care."

    @property
    def doubts(self) -> str:
        """Which conclusions the failed checks touch. Those of an earlier release do not say."""
        failed = [each for answer in self.answers for each in answer.checks if not each.passed]
        if not (failed and all(check.in_doubt for check in failed)):
            return "" if failed or self.passed else "No check failed, but some were not run."
        hit = [name for name in CONCLUSIONS if any(name in check.in_doubt for check in failed)]
        words = [("some " if name == INTERVALS else "the ") + name for name in hit]
        spared = [f"the {name}" for name in CONCLUSIONS if name not in hit and name != INTERVALS]
        listing = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
        clear = f" No check speaks against {' or '.join(spared)}." if spared else ""
        return f"{listing.capitalize()} are in doubt.{clear}"

    def lines(self) -> list[str]:
        lines = [f"{self.opening} {self.doubts}".strip()]
        for answer in self.answers:
            lines.append(f"{answer.question} {answer.word}.")
            lines += [f"  - {reason}" for reason in answer.reasons]
        return lines


def verdict_on(all_checks: list[Check]) -> Verdict:
    answers = []
    for topic, (question, why_not) in _TOPICS.items():
        checks = [check for check in all_checks if check.topic == topic]
        if checks:
            answers.append(_answer(question, checks))
        elif why_not:
            answers.append(Answer(question, "Not checked", [why_not], []))
    return Verdict(answers)


def warnings_of(checks: list[Check]) -> list[str]:
    """Real forecasts often misfit in several ways, which share one warning."""
    failed = [check for check in checks if not check.passed]
    messages = [check.message for check in failed if check.topic != "forecasts"]
    if misfits := [check.name for check in failed if check.topic == "forecasts"]:
        messages.append(
            f"The model does not fit these forecasts well ({', '.join(misfits)}). The summary "
            "says what that puts in doubt, and what to do."
        )
    return messages


def _answer(question: str, checks: list[Check]) -> Answer:
    failed = [check for check in checks if not check.passed]
    word = "No" if failed else "Yes"
    if failed and {check.name for check in failed} <= {ENOUGH_OUTCOMES, ENOUGH_NUMBERS}:
        word = "Cannot tell"
    return Answer(question, word, [check.message for check in failed], checks)
