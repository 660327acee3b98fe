"""
A whole paper
=============

Did Islamic mayors change women's schooling? Every table and figure of a usual RD paper, saved in
figures/. Data from Meyersson (2014).
"""

from pathlib import Path

import sklearn_rdd as rdd
from sklearn_rdd import datasets, plots

NAMES = {"X": "Islamic margin of victory", "Y": "Women with high school (%)"}
EARLIER = ["vshr_islam1994", "partycount", "lpop1994", "ageshr19", "ageshr60", "sexr", "shhs"]


def main(folder=Path("figures")):
    folder.mkdir(exist_ok=True)
    df = datasets.fetch_turkish_mayors().frame.rename(columns=NAMES)
    (margin, outcome), given = NAMES.values(), {"clusters": df["prov"]}
    design, y = {"running": margin, "bound": rdd.GaussianProcessBound()}, df[outcome]
    rd = rdd.OptimizedRD(**design).fit(df, y, **given)
    print(rd.summary())

    is_large = df["lpop1994"] > df["lpop1994"].median()
    by_size = rdd.effects_by_group(rd, df, y, is_large, **given)
    fits = {
        "All": rd,
        "Covariates": rdd.OptimizedRD(covariates=EARLIER, **design).fit(df, y, **given),
        "Large towns": by_size.estimators_[True],
        "Large less small": by_size.combine({True: 1, False: -1}),
    }
    table = rdd.results_table(fits, caption="Islamic rule and women's schooling")
    (folder / "results.tex").write_text(table.make(type="tex"), encoding="utf-8")
    table.make(type="docx").save(folder / "results.docx")

    displays = {
        "rd": plots.RDDisplay.from_estimator(rd, df, y, n_bins=12),
        "weights": plots.WeightsDisplay.from_estimator(rd, df),
        "sensitivity": plots.SensitivityDisplay.from_estimator(rd, df, y, **given),
        "density": plots.DensityDisplay.from_estimator(rd, df, **given),
        "balance": plots.ComparisonDisplay.from_placebos(rd, df, df[EARLIER], **given),
        "cutoffs": plots.ComparisonDisplay(rdd.placebo_cutoffs(rd, df, y, **given)).plot(),
        "donut": plots.ComparisonDisplay(rdd.donut(rd, df, y, **given)).plot(),
    }
    for name, display in displays.items():
        display.figure_.savefig(folder / f"{name}.png")
    rdd.report(rd, df, y, placebos=df[EARLIER], **given).save(folder / "report.html")
    return fits


if __name__ == "__main__":
    main()
