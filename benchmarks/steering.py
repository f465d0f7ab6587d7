"""What new accounts can do to a probability, and whether an alert names them.

On each question that ends at 80% or more, or at 20% or less, they post the opposite extreme on the
days after the last forecast. A question is flipped if it then stands on the other side of 50%.
"""

import warnings

import pandas as pd
from common import show, tournament
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

SETS = ["predictionbook", "spf", "manifold"]
TRIALS = {"One account, 3 days": (1, 3), "One account, 30 days": (1, 30), "Twelve, 3 days": (12, 3)}


def joined(forecasts: pd.DataFrame, now: pd.Series, accounts: int, days: int) -> pd.DataFrame:
    last = forecasts.groupby("question", observed=True)["date"].max()
    rows = [
        (
            question,
            f"new {account}",
            last[question] + pd.Timedelta(days=day),
            0.01 if p > 0.5 else 0.99,
        )
        for question, p in now.items()
        for account in range(accounts)
        for day in range(1, days + 1)
    ]
    return pd.concat([forecasts, pd.DataFrame(rows, columns=forecasts.columns)])


def trial(job: tuple[str, str]) -> tuple[list[str], list[str]]:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    name, method = job
    data = tournament(name)
    fit = sactk.fit([], data, method=method, seed=1, quick=True, cores=1, progress=False)
    forecasts = data.forecasts[["question", "forecaster", "date", "probability"]]

    def latest(table: pd.DataFrame) -> pd.Series:
        """Without the questions table they are all open, and each ends at its last forecast."""
        return fit.predict(table).groupby("question", observed=True)["probability"].last()

    now = latest(forecasts)
    clear, flips = now[abs(now - 0.5) >= 0.3], [name, f"`{method}`"]
    for accounts, days in TRIALS.values():
        after = latest(joined(forecasts, clear, accounts, days))[clear.index]
        move = abs(special.logit(after) - special.logit(clear))
        flipped = ((after > 0.5) != (clear > 0.5)).sum()
        flips.append(f"{flipped} of {len(clear)} ({move.median():.1f}, {move.max():.1f})")
    named = fit.alerts(joined(forecasts, clear, 1, 3)).query("forecaster == 'new 0'")
    honest = fit.alerts(forecasts).query("kind == 'dissent'")["question"].nunique()
    return flips, [name, f"{len(named)} of {len(clear)}", f"{honest} of {len(now)}"]


if __name__ == "__main__":
    jobs, found = [(name, method) for name in SETS for method in ("auto", "sac-log")], {}
    run_tasks(trial, jobs, found.__setitem__)
    flips = pd.DataFrame([found[job][0] for job in jobs], columns=["Data", "Method", *TRIALS])
    show("Questions flipped (and the median and the largest move in log-odds)", flips)
    columns = ["Data", "The account is named", "A dissent on the unchanged data"]
    show("Alerts", pd.DataFrame([found[name, "auto"][1] for name in SETS], columns=columns))
