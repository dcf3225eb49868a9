"""Are the values still in the same units? The limits are wide where one person may fill a file."""

import math

from distcomplete.jobs.gate.profile import Precedent, Profile

LEAST_BEYOND, SHARE_BEYOND = 5, 0.02
SHIFT, STRETCH = 0.5, 1.35  # allowed of a large file: in standard deviations, and as a factor


def out_of_range(profile: Profile, so_far: Precedent) -> str | None:
    if so_far.summed or profile.beyond < max(LEAST_BEYOND, SHARE_BEYOND * profile.entries):
        return None
    return (
        f"{profile.beyond / profile.entries:.0%} of its values are well outside the range so "
        f"far, {so_far.summary['minimum']:.4g} to {so_far.summary['maximum']:.4g}"
    )


def other_scale(profile: Profile, so_far: Precedent) -> str | None:
    """It must resemble either all of the data so far, or the last few files."""
    if so_far.summed or not so_far.spread:
        return None
    own, mean, usual = so_far.traits(profile), so_far.summary["mean"], so_far.usual
    voices = profile.entries**2 / profile.crowding.max()  # Kish's effective number of ids
    reach = max(so_far.summary["maximum"] - mean, mean - so_far.summary["minimum"]) / so_far.spread
    # The square of the reach bounds the kurtosis, and so the sampling error of a spread.
    stretch = math.log(STRETCH) + 0.6 / math.sqrt(voices) + reach / math.sqrt(own.entries)
    shift = (SHIFT + 1.3 / math.sqrt(voices)) * so_far.spread
    for centre, spread in [(mean, so_far.spread), *([usual[1:3]] if usual else [])]:
        ratio = max(own.spread, 0.05 * so_far.spread) / max(spread, 0.05 * so_far.spread)
        if abs(own.mean - centre) <= shift and abs(math.log(ratio)) <= stretch:
            return None
    return (
        f"its values have a mean of {own.mean:.3g} and a standard deviation of "
        f"{round(own.spread / so_far.spread, 6) * so_far.spread:.3g}, against {mean:.3g} and "
        f"{so_far.spread:.3g} so far"
    )
