"""The learners of a blend. Each is a module with two functions:

    fit(rows: Rows, random: Generator) -> state
    predict(state, rows: Rows) -> features

`predict` returns an array like `rows.features`, of which only the holes are read. NaN there means
that the learner has no opinion. A state holds nothing but arrays, numbers, built-in containers and
a `Model`, so that a pickle of it names no private module.
"""

from types import ModuleType

from distcomplete.tables.learners import (
    copies,
    departures,
    gaussian,
    interpolation,
    kernel,
    low_rank,
    mean,
    mixture,
    neighbours,
    residuals,
    trees,
    trend,
)

# Pickles and summaries hold these names.
LEARNERS: dict[str, ModuleType] = {
    "mean": mean,
    "low-rank": low_rank,
    "gaussian": gaussian,
    "mixture": mixture,
    "kernel": kernel,
    "trees": trees,
    "neighbours": neighbours,
    "copies": copies,
    "interpolation": interpolation,
    "departures": departures,
    "residuals": residuals,
    "trend": trend,
}
