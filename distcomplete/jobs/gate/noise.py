"""Does the latest model foresee the new entries better than chance, and the right way round?"""

import math

from distcomplete.jobs.gate.profile import SIGNIFICANT, Agreement, Precedent, Profile

LEAST_POWER = 6.0  # A test that a good file would pass by fewer standard errors is not made.
LEAST_SLOPE = 0.35


def reversed_values(profile: Profile, so_far: Precedent) -> str | None:
    found = Agreement.best(profile.plain)
    if so_far.skilled and found.z < -SIGNIFICANT and found.slope < -LEAST_SLOPE:
        return "its values seem to be reversed: they are low where the model expects them high"
    return None


def noise(profile: Profile, so_far: Precedent) -> str | None:
    return _random_pairs(profile, so_far) or _random_values(profile, so_far)


def _random_pairs(profile: Profile, so_far: Precedent) -> str | None:
    if profile.lead is None:
        return None
    # A share of wins over a few decoys has a standard deviation of about a third.
    won = any(w - n / 2 > SIGNIFICANT * math.sqrt(n) / 3 for n, w in profile.contests)
    telling = so_far.skilled
    # The last files know better: a model that foresees the trend may know nothing of taste.
    if (usual := so_far.usual) and usual.lead is not None:
        telling = 3 * usual.lead * math.sqrt(profile.contests[0][0]) >= LEAST_POWER
    if won or not telling:
        return None
    return (
        "its pairs look like noise: the model prefers them to pairs made at random "
        f"{0.5 + profile.lead:.0%} of the time"
    )


def _random_values(profile: Profile, so_far: Precedent) -> str | None:
    views = Agreement.best(profile.plain), Agreement.best(profile.folded)
    telling = so_far.skilled and any(view.power >= LEAST_POWER for view in views)
    if telling and all(view.z < SIGNIFICANT and view.slope < LEAST_SLOPE for view in views):
        correlation = views[1].z / math.sqrt(max(views[1].freedom, 1))
        return (
            "its values look like noise: their correlation with the model's predictions is "
            f"{correlation:.2f}"
        )
    return None
