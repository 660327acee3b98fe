"""Simulated designs with a known effect, and the data of Imbens and Wager's three studies."""

from sklearn_rdd.datasets.published import (
    fetch_compulsory_schooling,
    fetch_media_market,
    fetch_summer_school,
)
from sklearn_rdd.datasets.simulated import make_fuzzy, make_sharp, make_two_scores

__all__ = [
    "fetch_compulsory_schooling",
    "fetch_media_market",
    "fetch_summer_school",
    "make_fuzzy",
    "make_sharp",
    "make_two_scores",
]
