"""Public replication files, which belong to their authors and are not part of this package.

Every fetcher takes `data_home`, the folder that keeps the file (default: `$SKLEARN_RDD_DATA`, or
`~/scikit_learn_data/sklearn_rdd`), and `download_if_missing`. It returns a Bunch with the paper's
sample as `frame`, and its `X`, `y`, `treatment` and `cutoff`.
"""

from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from sklearn_rdd.datasets.download import Folder, RemoteFile

# Each address names a commit, so that the file behind it cannot change.
_HOST = "https://raw.githubusercontent.com"
_OPTRDD = f"{_HOST}/swager/optrdd/8d85c92972aa1e90943d7c571de9ba379e5c0584/experiments_from_paper"
_SCHOOLING = RemoteFile(
    f"{_OPTRDD}/compulsory_schooling",
    "uk_analysis_sample.csv",
    "8bc1d684ca85544054a3149f7da03c202e8e7bd25c4e9dbcbfea249ecf089ce1",
)
_SUMMER_SCHOOL = RemoteFile(
    f"{_OPTRDD}/summer_school",
    "ssextract_karthik.csv",
    "7952e533a1471470b8c3e712a167a76e4ecbf212fc3e9085122e61a267b188d3",
)
_CIT_2020 = f"{_HOST}/rdpackages-replication/CIT_2020_CUP/18ba66b88395f3362b6edcba37ce7c3489603cc0"
_CIT_2024 = f"{_HOST}/rdpackages-replication/CIT_2024_CUP/b38056357311bd3bccf49e8999663708d7e4323d"
_MAYORS = RemoteFile(
    _CIT_2020,
    "CIT_2020_CUP_polecon.csv",
    "9399df699d1be429c10265b49a93b4d429422cdec483f659318cdcf208c6d8a2",
)
_SENATE = RemoteFile(
    _CIT_2020,
    "CIT_2020_CUP_senate.csv",
    "e1be9207329adb834bdc1c262af9314beec862da7a10be70b999f99df9015579",
)
_COLLEGE_SUBSIDY = RemoteFile(
    _CIT_2024,
    "CIT_2024_CUP_multicutoff.csv",
    "5376289ecc076f45517fef81c5069459970be19f94c255e78fedcdf54e5d8ba2",
)
_MEDIA_MARKET = RemoteFile(
    _CIT_2024,
    "CIT_2024_CUP_multiscore-geo.csv",
    "1c3d38cd12411b3d0d58b2f539de8c882c6e099349f2c074ece02e04c858f638",
)

# The papers' samples: those who turned 14 by 1959, and pupils within 40 points of passing.
_LAST_COHORT = 59
_MAX_POINTS_FROM_PASSING = 40
# From 1947, British pupils had to stay in school for longer.
_FIRST_TREATED_COHORT = 47
# Which of the points that trace the media market's border is the paper's.
_PAPER_BORDER_POINT = 36


def fetch_compulsory_schooling(
    *, data_home: Folder = None, download_if_missing: bool = True
) -> Bunch:
    """Oreopoulos (2006), as filtered by Kolesár and Rothe: 45,546 people in the UK.

    `x` is the year in which a person turned 14, and from 47 (1947) they had to stay in school
    for longer. `learn` is log earnings.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_compulsory_schooling
    >>> fetch_compulsory_schooling().X.shape
    (45546, 1)
    """
    path = _SCHOOLING.local_copy(data_home, download_if_missing)
    frame = pd.read_csv(path, index_col=0)
    frame = frame[frame["x"] <= _LAST_COHORT].reset_index(drop=True)

    cutoff = _FIRST_TREATED_COHORT
    treatment = frame["x"] >= cutoff
    return _bunch(frame, running=["x"], outcome="learn", treatment=treatment, cutoff=cutoff)


def fetch_summer_school(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Matsudaira (2008): 30,741 pupils with both test scores within 40 points of passing.

    Summer school is mandatory if `mdcut01` (math) or `rdcut01` (reading) is 0 or less, and
    `ssatyn01` is attendance. The next year's scores are `zmscr02` (math, `y`) and `zrscr02`.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_summer_school
    >>> fetch_summer_school().X.shape
    (30741, 2)
    """
    path = _SUMMER_SCHOOL.local_copy(data_home, download_if_missing)
    frame = pd.read_csv(path, index_col=0)

    scores = ["mdcut01", "rdcut01"]
    is_near_passing = (frame[scores].abs() <= _MAX_POINTS_FROM_PASSING).all(axis=1)
    frame = frame[is_near_passing].reset_index(drop=True)

    failed_either = (frame[scores] <= 0).any(axis=1)
    return _bunch(frame, running=scores, outcome="zmscr02", treatment=failed_either, cutoff=(0, 0))


def fetch_media_market(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Keele and Titiunik (2015), from Cattaneo, Idrobo and Titiunik (2024): 24,461 voters.

    `X` is longitude and latitude in degrees, and `y` is turnout in 2008. `age`, `black`, `dem`
    and `female` serve as placebo outcomes. `border` traces the edge of the media market, and
    `cutoff` is the paper's point on it.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_media_market
    >>> fetch_media_market().X.shape
    (24461, 2)
    """
    frame = pd.read_csv(_MEDIA_MARKET.local_copy(data_home, download_if_missing))

    # The border's points fill only some rows of two columns, and are unrelated to those voters.
    coordinates = ["longitude", "latitude"]
    border = frame[["long_border", "lat_border"]].dropna().set_axis(coordinates, axis=1)
    cutoff = tuple(border.iloc[_PAPER_BORDER_POINT])

    treatment = frame["treated"] == 1
    data = _bunch(frame, running=coordinates, outcome="e2008g", treatment=treatment, cutoff=cutoff)
    data.border = border
    return data


def fetch_turkish_mayors(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Meyersson (2014), from Cattaneo, Idrobo and Titiunik (2020): 2,629 Turkish municipalities.

    The column `X` is the Islamic party's margin in the mayoral election of 1994, and `Y` is the
    percentage of young women who had completed high school by 2000. `prov` is the province. The
    other columns are covariates, and `i89` has missing values.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_turkish_mayors
    >>> fetch_turkish_mayors().X.shape
    (2629, 1)
    """
    frame = pd.read_csv(_MAYORS.local_copy(data_home, download_if_missing))
    has_won = frame["X"] >= 0
    return _bunch(frame, running=["X"], outcome="Y", treatment=has_won, cutoff=0)


def fetch_senate(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Cattaneo, Frandsen and Titiunik (2015), from Cattaneo, Idrobo and Titiunik (2020).

    1,390 elections to the US Senate. `demmv` is the Democratic margin, and `demvoteshfor2` the
    Democratic share when the seat is next contested. That has missing values, so fit with
    `missing="drop"`. `state` serves as clusters.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_senate
    >>> fetch_senate().X.shape
    (1390, 1)
    """
    frame = pd.read_csv(_SENATE.local_copy(data_home, download_if_missing))
    has_won = frame["demmv"] >= 0
    return _bunch(frame, running=["demmv"], outcome="demvoteshfor2", treatment=has_won, cutoff=0)


def fetch_college_subsidy(*, data_home: Folder = None, download_if_missing: bool = True) -> Bunch:
    """Londoño-Vélez, Rodríguez and Sánchez (2020), from Cattaneo, Idrobo and Titiunik (2024).

    23,132 students in Colombia. They were eligible for a subsidy if `sisben_score` was at or above
    the cutoff of their `sisben_area`, and `spadies_any` is enrolment. The Bunch has the areas as
    `groups`, and its `cutoff` maps each to its own.

    Examples
    --------
    >>> from sklearn_rdd.datasets import fetch_college_subsidy
    >>> fetch_college_subsidy().X.shape
    (23132, 1)
    """
    frame = pd.read_csv(_COLLEGE_SUBSIDY.local_copy(data_home, download_if_missing))
    cutoffs = frame.groupby("sisben_area")["cutoff"].first().to_dict()
    is_eligible = frame["sisben_score"] >= frame["cutoff"]

    data = _bunch(
        frame,
        running=["sisben_score"],
        outcome="spadies_any",
        treatment=is_eligible,
        cutoff=cutoffs,
    )
    data.groups = frame["sisben_area"]
    return data


def _bunch(
    frame: pd.DataFrame, running: list[str], outcome: str, treatment: pd.Series, cutoff: Any
) -> Bunch:
    return Bunch(
        frame=frame, X=frame[running], y=frame[outcome], treatment=treatment, cutoff=cutoff
    )
