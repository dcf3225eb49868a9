"""Are the ids still of the same form?"""

from distcomplete.jobs.gate.profile import LEAST_NEW_IDS, Precedent, Profile

KNOWN_LEFT = 0.1  # of the usual share of entries with a known id


def other_ids(profile: Profile, so_far: Precedent) -> str | None:
    """Many new rows are normal. New columns are if they were before, or if they come whole."""
    usual, summary = so_far.usual, so_far.summary
    expected = (usual.known_rows, usual.known_columns) if usual else (0.0, 1.0)
    for k, side in enumerate(("rows", "columns")):
        share, new = profile.known[k] / profile.entries, profile.new_ids[k]
        if expected[k] < 0.5 or share >= KNOWN_LEFT * expected[k] or new < LEAST_NEW_IDS:
            continue
        if (profile.entries - profile.known[k]) / new < 0.7 * summary["entries"] / summary[side]:
            return (
                f"only {share:.0%} of its entries are in {side} that the model knows; "
                "the form of the ids may have changed"
            )
    return None
