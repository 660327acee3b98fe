"""
A whole paper
=============

Did Islamic mayors change women's schooling? Every table and figure of a usual RD paper, saved in
figures/. Data from Meyersson (2014).
"""

from pathlib import Path

from sklearn.base import clone

import sklearn_rdd as rdd
from sklearn_rdd import datasets, plots

MARGIN = "Islamic margin of victory"
SCHOOLING = "Women with high school (%)"
EARLIER = ["vshr_islam1994", "partycount", "lpop1994", "ageshr19", "ageshr60", "sexr", "shhs"]


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    df = datasets.fetch_turkish_mayors().frame.rename(columns={"X": MARGIN, "Y": SCHOOLING})
    df["is_large"] = df["lpop1994"] > df["lpop1994"].median()

    rule = rdd.GaussianProcessBound()
    rd = rdd.OptimizedRD(running=MARGIN, outcome=SCHOOLING, clusters="prov", bound=rule).fit(df)
    print(rd.summary())

    by_size = rdd.effects_by_group(rd, df, groups="is_large")
    fits = {
        "All": rd,
        "Covariates": clone(rd).set_params(covariates=EARLIER).fit(df),
        "Large towns": by_size.estimators_[True],
        "Large less small": by_size.combine({True: 1, False: -1}),
    }
    table = rdd.results_table(fits, caption="Islamic rule and women's schooling")
    (folder / "results.tex").write_text(table.make(type="tex"), encoding="utf-8")
    table.make(type="docx").save(folder / "results.docx")

    displays = {
        "rd": plots.RDDisplay.from_estimator(rd, df, n_bins=12),
        "weights": plots.WeightsDisplay.from_estimator(rd, df),
        "sensitivity": plots.SensitivityDisplay.from_estimator(rd, df),
        "density": plots.DensityDisplay.from_estimator(rd, df),
        "balance": plots.ComparisonDisplay.from_placebos(rd, df, EARLIER),
        "cutoffs": plots.ComparisonDisplay(rdd.placebo_cutoffs(rd, df)).plot(),
        "donut": plots.ComparisonDisplay(rdd.donut(rd, df)).plot(),
    }
    for name, display in displays.items():
        display.figure_.savefig(folder / f"{name}.png")
    rdd.report(rd, df, placebos=EARLIER).save(folder / "report.html")
    return fits


if __name__ == "__main__":
    main()
