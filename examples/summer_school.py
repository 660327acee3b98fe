"""
The paper's Table 3
===================

Table 3 of Imbens and Wager: summer school is mandatory after failing either of two tests.
"""

import pandas as pd

from sklearn_rdd import OptimizedRD
from sklearn_rdd.datasets import fetch_summer_school

OUTCOMES = {"math": "zmscr02", "reading": "zrscr02"}
SCORES = {"math": "mdcut01", "reading": "rdcut01"}
DESIGNS = ["point", "weighted", "one variable"]
PAPER = {
    ("math", 0.5): ["0.037 ± 0.093", "0.076 ± 0.037", "0.083 ± 0.040"],
    ("math", 1.0): ["0.013 ± 0.126", "0.068 ± 0.043", "0.079 ± 0.047"],
    ("reading", 0.5): ["0.014 ± 0.098", "0.044 ± 0.037", "0.037 ± 0.075"],
    ("reading", 1.0): ["-0.015 ± 0.130", "0.047 ± 0.043", "0.030 ± 0.090"],
}


def fit(data, subject, bound, design):
    X, y = data.X / 40, data.frame[OUTCOMES[subject]]
    if design != "one variable":
        rd = OptimizedRD(cutoff=(0, 0), estimand=design, bound=bound, variance="ols")
        return rd.fit(X, y, treatment=data.treatment)
    # Among pupils who passed the other test, this subject's score alone decides.
    passed = (X.drop(columns=SCORES[subject]) > 0).all(axis=1)
    rd = OptimizedRD(running=SCORES[subject], treated="<=", bound=bound, variance="ols")
    return rd.fit(X[passed], y[passed])


def main():
    data = fetch_summer_school()
    rows = {
        (subject, bound, design): fit(data, subject, bound, design).to_frame().assign(paper=paper)
        for (subject, bound), papers in PAPER.items()
        for design, paper in zip(DESIGNS, papers, strict=True)
    }
    table = pd.concat(rows, names=["outcome", "B", "design"]).droplevel(-1)
    print(table[["estimate", "half_width", "max_bias", "std_error", "paper"]].round(4).to_string())
    return table


if __name__ == "__main__":
    main()
