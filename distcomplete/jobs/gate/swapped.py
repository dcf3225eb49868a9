"""Have rows and columns changed places?"""

from distcomplete.jobs.gate.profile import LEAST_NEW_IDS, SIGNIFICANT, Agreement, Precedent, Profile


def swapped(profile: Profile, so_far: Precedent) -> str | None:
    """Numbers may be ids on both sides, so where those cannot tell, the values must."""
    (staying, crossing), views = profile.sides, (profile.plain, profile.swapped)
    given, swapped = (Agreement.best(sums).clustered_z for sums in views)
    by_ids = crossing >= LEAST_NEW_IDS + 3 * staying and given < max(SIGNIFICANT, swapped)
    if by_ids or swapped > max(SIGNIFICANT, 2 * given):
        return "its rows and columns seem to be swapped: the model knows it the other way round"
    return None
