from distcomplete.iteration.driver import Limits
from distcomplete.iteration.estimate import Estimate


def after(stages, limits):
    """Ten seconds a step, but for the first, which compiles."""
    estimate = Estimate(limits)
    for count, stage in enumerate(stages, 1):
        estimate.add({"stage": stage, "iteration": count, "seconds": 500 + 10.0 * count})
    return estimate


def test_the_time_left_falls_through_the_stages():
    stages = ["path"] * 30 + ["refine"] * 5 + ["features"] * 2 + ["refine-all"]
    estimates = [after(stages[:count], Limits(2000)) for count in range(1, len(stages) + 1)]
    left = [each.steps_left for each in estimates]
    assert left == sorted(left, reverse=True) and left[-2] > left[-1] == 0
    assert [str(estimates[k]) for k in (0, -1)] == ["", ""]
    assert str(estimates[-2]) == f"about {10 * left[-2]} s left"


def test_a_run_to_a_tolerance_is_bounded_by_its_limits():
    assert str(after(["exact"] * 4, Limits(64))) == "at most 10 min left"
    assert str(after(["exact"] * 4, Limits(64, max_seconds=570))) == "at most 30 s left"
