"""Simulated designs with a known effect, and the data of published studies."""

from sklearn_rdd.datasets.published import (
    fetch_college_subsidy,
    fetch_compulsory_schooling,
    fetch_media_market,
    fetch_senate,
    fetch_summer_school,
    fetch_turkish_mayors,
)
from sklearn_rdd.datasets.simulated import make_fuzzy, make_sharp, make_two_scores

__all__ = [
    "fetch_college_subsidy",
    "fetch_compulsory_schooling",
    "fetch_media_market",
    "fetch_senate",
    "fetch_summer_school",
    "fetch_turkish_mayors",
    "make_fuzzy",
    "make_sharp",
    "make_two_scores",
]
