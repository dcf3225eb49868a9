import math

import pytest

from distcomplete.core.errors import InputError
from distcomplete.iteration import momentum
from distcomplete.iteration.momentum import RESET_RULES, ResetRule, Trend, nesterov

CALM = Trend(iteration=5, worsened=False, residual_growth=1.5, alignment=0.0)
ALARMS = {
    "objective": CALM._replace(worsened=True),
    "residual": CALM._replace(residual_growth=1.51),
    "gradient": CALM._replace(alignment=-1e-12),
}


def test_the_weights_are_those_of_beck_and_teboulle():
    theta = t = 1.0
    for _ in range(200):
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        beta, theta = nesterov(theta)
        assert (beta, theta) == pytest.approx(((t - 1) / following, 1 / following))
        t = following


@pytest.mark.parametrize("name", [name for name in RESET_RULES if "schedule" not in name])
def test_a_rule_fires_on_its_own_alarm_from_the_third_iteration(name):
    rule = ResetRule(name)
    assert not rule.fires(CALM)
    for test, trend in ALARMS.items():
        assert rule.fires(trend._replace(iteration=3)) == name.startswith(test)
        assert not rule.fires(trend._replace(iteration=2))


def test_a_schedule_fires_on_the_partial_sums():
    rule = ResetRule("schedule-skip", [1, 4, 2])
    assert [k for k in range(1, 20) if rule.fires(CALM._replace(iteration=k))] == [1, 5, 7]


def test_a_restart_forgets_theta_and_a_skip_keeps_it():
    alarm = ALARMS["gradient"]
    assert ResetRule("gradient-restart").advance(0.1, alarm) == (0, nesterov(1)[1], True)
    assert ResetRule("gradient-skip").advance(0.1, alarm) == (0, nesterov(0.1)[1], True)
    assert ResetRule("gradient-restart").advance(0.1, CALM) == (*nesterov(0.1), False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gradient",), "unknown reset rule 'gradient'.*gradient-restart"),
        (("schedule-restart",), "go together"),
        (("none", [5]), "go together"),
        (("schedule-skip", [5, 0]), "must be positive"),
    ],
)
def test_bad_rules_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        ResetRule(*arguments)


def test_plain_bregman_does_not_extrapolate():
    assert momentum.plain_bregman(1.0) == (0, 0, 1)


def test_the_modified_step_tends_to_three_times_the_plain_one():
    weights = momentum.modified_bregman(1.0)
    assert weights == pytest.approx((0, 3 / (1 + math.sqrt(10)), (1 + math.sqrt(10)) / 3))
    for _ in range(10_000):
        weights = momentum.modified_bregman(weights.t)
    assert 1 + weights.overshoot == pytest.approx(3, abs=1e-3)


def test_the_accelerated_lagrangian_has_nesterovs_momentum_and_an_overshoot():
    theta = t = 1.0
    for _ in range(20):
        weights, (beta, following) = momentum.accelerated_lagrangian(t), nesterov(theta)
        assert weights == pytest.approx((beta, following / theta, 1 / following))
        theta, t = following, weights.t
