"""
The paper's Table 3
===================

Table 3 of Imbens and Wager: summer school is mandatory after failing either of two tests.
"""

import pandas as pd

from sklearn_rdd import OptimizedRD
from sklearn_rdd.datasets import fetch_summer_school

# The columns of the scores that decide on summer school, and of the next year's scores.
SCORES = {"math": "mdcut01", "reading": "rdcut01"}
OUTCOMES = {"math": "zmscr02", "reading": "zrscr02"}
# The deciding scores run from -40 to 40. The paper's bounds are for scores scaled to [-1, 1].
MAX_SCORE = 40

DESIGNS = ["point", "weighted", "one variable"]
# For each subject and bound, the paper's estimate ± half-width, in the order of DESIGNS.
PAPER = {
    ("math", 0.5): ["0.037 ± 0.093", "0.076 ± 0.037", "0.083 ± 0.040"],
    ("math", 1.0): ["0.013 ± 0.126", "0.068 ± 0.043", "0.079 ± 0.047"],
    ("reading", 0.5): ["0.014 ± 0.098", "0.044 ± 0.037", "0.037 ± 0.075"],
    ("reading", 1.0): ["-0.015 ± 0.130", "0.047 ± 0.043", "0.030 ± 0.090"],
}


def fit_both_scores(data, subject, bound, estimand):
    X = data.X / MAX_SCORE
    y = data.frame[OUTCOMES[subject]]

    rd = OptimizedRD(cutoff=(0, 0), estimand=estimand, bound=bound, variance="ols")
    return rd.fit(X, y, treatment=data.treatment)


def fit_one_score(data, subject, bound):
    """Among pupils who passed the other test, this subject's score alone decides."""
    X = data.X / MAX_SCORE
    y = data.frame[OUTCOMES[subject]]
    other_score = X.drop(columns=SCORES[subject]).squeeze()
    passed_other = other_score > 0

    rd = OptimizedRD(running=SCORES[subject], treated="<=", bound=bound, variance="ols")
    return rd.fit(X[passed_other], y[passed_other])


def main():
    data = fetch_summer_school()

    rows = {}
    for (subject, bound), published_row in PAPER.items():
        fits = [
            fit_both_scores(data, subject, bound, estimand="point"),
            fit_both_scores(data, subject, bound, estimand="weighted"),
            fit_one_score(data, subject, bound),
        ]
        for design, fit, published in zip(DESIGNS, fits, published_row, strict=True):
            rows[subject, bound, design] = fit.to_frame().assign(paper=published)

    table = pd.concat(rows, names=["outcome", "B", "design"]).droplevel(-1)
    print(table[["estimate", "half_width", "max_bias", "std_error", "paper"]].round(4).to_string())
    return table


if __name__ == "__main__":
    main()
