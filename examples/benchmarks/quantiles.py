"""Coverage of quantile and distribution effects, and the median's width beside the mean's.

    python quantiles.py [draws] [design ...]

Prints a Markdown table. Each design is a quantile function of a rank, the score and the arm, so
the true effects are known exactly. With no design named, the widths on standard designs follow.
"""

import sys
import warnings
from pathlib import Path

# A dependency may import a package named coverage, and would find the script in this folder.
sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from sklearn_rdd import LocalLinearRD, OptimizedRD, RDWarning, datasets, quantile_effects
from sklearn_rdd.effects.distribution.fit import fit_distributions
from sklearn_rdd.effects.distribution.quantiles import quantile_curve
from sklearn_rdd.effects.distribution.thresholds import threshold_curve
from sklearn_rdd.refitting.call import recall

N_DRAWS = 200
N_WIDTH_DRAWS = 50
N_ROWS = 2000
N_CLUSTERS = 100
# The share of the variance of a rank's normal score that its cluster holds.
CLUSTER_SHARE = 0.3
LEVELS = np.arange(2, 9) / 10
# A true P(y ≤ t) is the share of these ranks whose outcome is at most t.
RANKS = (np.arange(20_000) + 0.5) / 20_000


def trend(x):
    return 0.8 * x + 0.6 * np.sin(3 * x) - np.sign(x) * x**2


def normal(u, x, w):
    return trend(x) + 0.5 * w + ndtri(u)


def steep(u, x, w):
    return 3 * trend(x) + 0.2 * w + (0.3 + 0.2 * w) * ndtri(u)


def rounded(u, x, w):
    return np.round(5 * steep(u, x, w))


def lognormal(u, x, w):
    return np.exp(normal(u, x, w))


def spike(u, x, w):
    return np.exp(trend(x) + 0.5 * w) * u**6


def zeros(u, x, w):
    return np.maximum(0, np.expm1(normal(u, x, w) + 0.2))


def counts(u, x, w):
    rate = np.exp(1 + 0.5 * trend(x) + 0.3 * w)
    return sum(u > stats.poisson.cdf(k, rate) for k in range(20)).astype(float)


# The outcome, and what else is special.
DESIGNS = {
    "normal": (normal, ""),
    "steep": (steep, ""),
    "steep-rounded": (rounded, ""),
    "lognormal": (lognormal, ""),
    "spike": (spike, ""),
    "zeros": (zeros, ""),
    "counts": (counts, ""),
    "normal-clusters": (normal, "nested"),
    "lognormal-clusters": (lognormal, "opposed"),
    "zeros-clusters": (zeros, "nested"),
    "counts-clusters": (counts, "opposed"),
    "kernel-ties": (normal, "kernel-ties"),
}


def draw(outcome, special, rng):
    """Nested clusters are close in the score. Opposed ones move the arms in opposite directions."""
    x = rng.uniform(-1, 1, N_ROWS)
    own = rng.normal(size=N_ROWS)
    if special == "kernel-ties":
        x = (np.floor(15 * x) + 0.5) / 15
    if special not in ("nested", "opposed"):
        return x, outcome(ndtr(own), x, x >= 0), None

    clusters = rng.integers(0, N_CLUSTERS, N_ROWS)
    shared = rng.normal(size=N_CLUSTERS)[clusters]
    if special == "nested":
        x = 0.8 * rng.uniform(-1, 1, N_CLUSTERS)[clusters] + 0.2 * x
    else:
        shared *= np.sign(x)

    ranks = ndtr(np.sqrt(CLUSTER_SHARE) * shared + np.sqrt(1 - CLUSTER_SHARE) * own)
    return x, outcome(ranks, x, x >= 0), clusters


def covers(curve, truth):
    """Each interval, and then the band."""
    alone, at_once = (
        ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()
        for table in (curve.to_frame(), curve.to_frame(simultaneous=True))
    )
    return [*alone, at_once.all()]


def study(name, n_draws):
    outcome, special = DESIGNS[name]
    estimator = LocalLinearRD() if special == "kernel-ties" else OptimizedRD()

    quantile_truth = outcome(LEVELS, 0.0, 1) - outcome(LEVELS, 0.0, 0)
    control, treated = (outcome(RANKS, 0.0, arm) for arm in (0, 1))
    thresholds = np.unique(outcome(np.array([0.1, 0.3, 0.5, 0.7, 0.9]), 0.0, 0))
    share_truth = [(treated <= t).mean() - (control <= t).mean() for t in thresholds]

    quantile_hits, share_hits, widths, unbounded = [], [], [], []
    for seed in range(n_draws):
        x, y, clusters = draw(outcome, special, np.random.default_rng(seed))

        # The two functions make the same fit, so it is made once.
        fit = fit_distributions(recall(estimator, x, y, {"clusters": clusters}), "the study")
        quantiles = quantile_curve(fit, LEVELS)
        quantile_hits.append(covers(quantiles, quantile_truth))
        share_hits.append(covers(threshold_curve(fit, thresholds), share_truth))
        unbounded.append((quantiles.to_frame(simultaneous=True)["note"] != "").mean())

        if outcome is normal:
            median = quantiles.to_frame().loc[0.5]
            mean = estimator.fit(x, y, clusters=clusters)
            widths.append([median["conf_high"] - median["conf_low"], 2 * mean.half_width_])

    cells = [name]
    for hits in (quantile_hits, share_hits):
        *alone, band = 100 * np.mean(hits, axis=0)
        cells += [f"{min(alone):.1f}", f"{band:.1f}"]
    cells.append(f"{100 * np.mean(unbounded):.0f}")
    cells.append(f"{np.divide(*np.mean(widths, axis=0)):.2f}" if widths else "")
    return cells


def compare_widths(design):
    widths = []
    for seed in range(N_WIDTH_DRAWS):
        data = datasets.make_sharp(N_ROWS, design=design, random_state=seed)
        median = quantile_effects(OptimizedRD(), data.X, data.y, quantiles=0.5).to_frame().loc[0.5]
        mean = OptimizedRD().fit(data.X, data.y)
        widths.append([median["conf_high"] - median["conf_low"], 2 * mean.half_width_])

    widths = np.array(widths)
    is_finite = np.isfinite(widths[:, 0])
    ratio = np.divide(*widths[is_finite].mean(axis=0))
    return f"{design}: median / mean {ratio:.2f}, with {np.sum(~is_finite)} infinite draws left out"


if __name__ == "__main__":
    # Draws with few effective clusters are warned of, and count all the same.
    warnings.simplefilter("ignore", RDWarning)

    n_draws = int(sys.argv[1]) if sys.argv[1:] else N_DRAWS
    print("| design | worst quantile | band | worst threshold | band | infinite | median / mean |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[2:] or DESIGNS:
        print("|", " | ".join(study(name, n_draws)), "|", flush=True)

    if not sys.argv[2:]:
        for design in ("cct1", "cct2", "ik", "noise"):
            print(compare_widths(design))
