"""
Three cutoffs
=============

Did a subsidy raise college enrolment alike at its three cutoffs?

Data from Londoño-Vélez, Rodríguez and Sánchez (2020). The picture is saved in figures/.
"""

from pathlib import Path

from sklearn_rdd import OptimizedRD, effects_by_group
from sklearn_rdd.datasets import fetch_college_subsidy
from sklearn_rdd.plots import EffectsDisplay


def main(folder=Path("figures")):
    data = fetch_college_subsidy()

    # Each kind of area has a cutoff of its own.
    effects = effects_by_group(OptimizedRD(), data.X, data.y, data.groups, cutoffs=data.cutoff)
    print(effects, end="\n\n")

    metro_minus_rural = effects.combine({"Main metro area": 1, "Rural area": -1})
    print(metro_minus_rural.summary(), end="\n\n")

    students_by_area = data.groups.value_counts()
    average = effects.average(students_by_area)
    print(average.summary())

    folder.mkdir(exist_ok=True)
    display = EffectsDisplay.from_effects(effects, outcome="enrolment")
    display.figure_.savefig(folder / "college_subsidy.png")
    return effects


if __name__ == "__main__":
    main()
