import re
import shutil

import pandas as pd
import pytest

import sactk
from tests.builders import pooled

# Made up, in the layout of the official files.
QUESTIONS = """ifp_id,q_type,q_text,q_status,date_start,date_to_close,date_closed,outcome,n_opts
1-0,0,"Will Côte
d'Ivoire vote?",closed,9/1/11,12/31/11,10/2/11,a,2
2-1,1,If so?,closed,9/1/11,12/31/11,1/2/12,b,2
2-2,2,If not?,voided,9/1/11,12/31/11,NULL,NULL,2
3-6,6,When?,closed,9/1/11,12/31/11,11/1/11,c,3
"""
HEADER = "ifp_id,training,user_id,forecast_id,fcast_type,answer_option,value,expertise,timestamp\n"
YEAR_ONE = """1-0,a,7,1,0,a,0.8,3,2011-09-02 10:00:00
1-0,a,7,1,0,b,0.2,3,2011-09-02 10:00:00
1-0,a,7,2,4,a,0.8,3,2011-09-09 10:00:00
1-0,a,7,2,4,b,0.2,3,2011-09-09 10:00:00
2-2,a,7,3,0,a,0.5,3,2011-09-02 10:00:00
3-6,b,8,4,0,a,0.2,1,2011-09-02 10:00:00
3-6,b,8,4,0,b,0.3,1,2011-09-02 10:00:00
3-6,b,8,4,0,c,0.5,1,2011-09-02 10:00:00
3-6,b,7,5,0,a,0.9,1,2011-09-03 10:00:00
"""
YEAR_TWO = (
    "2-1,c,NULL,6,1,a,0.3,NA,2011-09-05 10:00:00\n2-1,c,00008,7,1,a,0.4,2,2011-09-05 11:00:00\n"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ifps.csv").write_bytes(QUESTIONS.replace("\n", "\r").encode("latin-1"))
    (tmp_path / "survey_fcasts.yr1.csv").write_text(HEADER + YEAR_ONE)
    for year, rows in ((1, YEAR_ONE), (2, YEAR_TWO)):
        (tmp_path / f"survey_fcasts.yr{year}.tab").write_text((HEADER + rows).replace(",", "\t"))
    (tmp_path / "all_individual_differences.csv").write_text("user_id,ed_yr12\n7,3\n8,NA\n")
    return tmp_path


def test_withdrawals_voided_branches_and_features(folder):
    data = sactk.read_gjp(folder)
    forecasts = data.forecasts.astype(object).fillna("-")
    assert forecasts[
        ["forecaster", "probability", "expertise", "training", "education"]
    ].to_numpy().tolist() == [
        ["7", 0.8, 3, "a", "doctorate"],
        ["-", 0.3, "-", "c", "-"],
        ["8", 0.4, 2, "c", "-"],
    ]
    assert data.questions[["outcome", "kind"]].to_numpy().tolist() == [
        [1, "plain"],
        [0, "conditional"],
    ]
    assert forecasts["ended"].astype(str).tolist() == ["2011-09-09 10:00:00", "-", "-"]
    assert str(data.questions["closed"].iloc[1].date()) == "2012-01-02"
    assert all(word in repr(data) for word in ("withdrawals", "voided", "over two options"))
    with pytest.raises(sactk.SactkError, match=r"row 2 of survey_fcasts\.yr2\.tab"):
        sactk.fit("bias ~ expertise", data)


def test_later_years_have_their_own_coding_of_education_and_new_ids(folder):
    (folder / "all_individual_differences.csv").write_text(
        "user_id,userid_yr4,ed_yr12,ed_yr3,ed_yr4\n7,907,1,5,6\n8,NA,NA,3,NA\nNA,909,NA,NA,4\n"
    )
    for year, people in ((3, [7, 8]), (4, [907, 8, 909])):
        rows = [f"1-0,a,{who},9,0,a,0.5,1,2011-09-2{year} 10:00:00\n" for who in people]
        (folder / f"survey_fcasts.yr{year}.csv").write_text(HEADER + "".join(rows))
    forecasts = sactk.read_gjp(folder).select("1-0").forecasts
    assert forecasts[["forecaster", "education"]].to_numpy().tolist() == [
        ["7", "bachelor"], ["7", "master"], ["8", "none"],
        ["7", "doctorate"], ["8", "none"], ["909", "bachelor"],
    ]  # fmt: skip


def test_many_options_and_a_last_closing_date(folder):
    data = sactk.read_gjp(folder, many_options=True, closed_by="2011-12-31")
    assert data.questions["question"].tolist() == ["1-0", "3-6"]
    assert pooled("mean", data)[-3:] == [0.2, 0.3, 0.5]
    scores = sactk.leaderboard(data, spot=False, by_question=True).set_index("question")["brier"]
    assert scores.to_dict() == pytest.approx({"1-0": 0.2**2, "3-6": (0.2**2 + 0.3**2 + 0.5**2) / 2})
    assert "lack an option" in repr(data)


def test_a_folder_without_the_files(tmp_path):
    with pytest.raises(sactk.SactkError, match=r"has no ifps\.csv"):
        sactk.read(tmp_path)


def test_the_official_question_file(shared_data, tmp_path):
    """Each question gets one made-up forecast, so that it is either kept or accounted for."""
    path = shutil.copy(shared_data / "gjp/ifps.csv", tmp_path)
    names = pd.read_csv(path, encoding="latin-1")["ifp_id"]
    rows = [f"{name},a,7,{n},0,a,0.5,1,2011-01-01 10:00:00\n" for n, name in enumerate(names)]
    (tmp_path / "survey_fcasts.yr1.csv").write_text(HEADER + "".join(rows))
    data = sactk.read_gjp(tmp_path)
    left_out = sum(map(int, re.findall(r"Left out (\d+) ", repr(data))))
    kept, yes = len(data.questions), data.questions["outcome"].sum()
    assert (kept + left_out, kept, yes) == (617, 382, 96)
    assert len(sactk.read_gjp(tmp_path, closed_by="2013-05-08").questions) == 169


def test_the_official_forecasts_fit(shared_data):
    data = sactk.read_gjp(shared_data / "gjp")
    assert (len(data.questions), data.questions["outcome"].sum()) == (14, 3)
    fit = sactk.fit("bias ~ expertise", data, seed=1, quick=True)
    assert list(fit.bias()["group"]) == list("12345")
    everything = sactk.read_gjp(shared_data / "gjp", many_options=True)
    belief = sactk.fit("bias ~ expertise", everything, seed=1, quick=True).belief()
    sums = belief[belief["option"] != ""].groupby(["question", "date"])["probability"].sum()
    assert len(sums) > 100 and sums.to_numpy() == pytest.approx(1)
