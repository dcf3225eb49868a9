"""How a run ended, and that in words, from its manifest."""

from __future__ import annotations

from distcomplete.jobs.folder import Record
from distcomplete.jobs.gate.model import doubts

PUBLISHED, UNCHANGED, REJECTED = "published", "unchanged", "rejected"
ROLLED_BACK, FAILED, KILLED = "rolled-back", "failed", "killed"
FORGOT = "forgot"
GOOD = (PUBLISHED, UNCHANGED, ROLLED_BACK, FORGOT)


def headline(manifest: Record) -> str:
    status, version = manifest["status"], manifest["version"]
    if status in (PUBLISHED, ROLLED_BACK):
        return f"{'Published' if status == PUBLISHED else 'Rolled back to'} version {version}"
    latest = f"version {version} is the latest" if version else "nothing is published yet"
    return f"{'Forgot rows' if status == FORGOT else status.capitalize()}: {latest}"


def explanation(manifest: Record, facts: Record | None) -> list[str]:
    lines = [*manifest["reasons"], *(f"Left out: {text}" for text in left_out(manifest))]
    warnings = dict.fromkeys([*manifest["warnings"], *standing_doubts(manifest)])
    lines += [f"Warning: {text}." for text in warnings]
    if errors := error_summary(manifest["metrics"]):
        lines.append(f"Held-out {errors}.")
    if realised := realised_summary(manifest["metrics"]):
        lines.append(f"The lists of the version before, on what arrived since: {realised}.")
    if changed := change_summary(manifest.get("changes", {})):
        lines.append(f"Input files: {changed}.")
    if manifest["resumed"]:
        lines.append(f"It resumed an earlier run after the stage {manifest['resumed'][-1]}.")
    if facts and facts["holdout"] and manifest["status"] in GOOD:
        refit = " It was then refitted on all." if manifest["metrics"].get("refitted", True) else ""
        lines.append(
            f"The scores below are of version {manifest['version']} as it was judged, with "
            f"{100 * facts['holdout']:g}% of the entries held out.{refit}"
        )
    return lines


def standing_doubts(manifest: Record) -> list[str]:
    """They hold for as long as their version does."""
    return list(doubts(manifest["metrics"], manifest["settings"].get("recommend", {}).get("by")))


def about(path: str, reason: str) -> str:
    return f"{path}: {reason}."


def left_out(manifest: Record) -> list[str]:
    """The files that the reasons do not name already."""
    lines = [about(file["path"], file["reason"]) for file in manifest["left_out"]]
    return [line for line in lines if line not in manifest.get("reasons", ())]


def error_summary(metrics: Record) -> str | None:
    if "after" in metrics:
        return (
            "NDCG {ndcg:.4g} on {ranked_rows:,} rows' events after {after}; "
            "the trending columns {baseline_ndcg:.4g}"
        ).format(**metrics)
    if "ndcg" in metrics:
        return (
            "NDCG {ndcg:.4g} on {ranked_rows:,} rows; the most popular columns {baseline_ndcg:.4g}"
        ).format(**metrics)
    if "rmse" not in metrics:
        return None
    return "RMSE {rmse:.4g} on {scored:,} entries; biases alone {baseline_rmse:.4g}".format(
        **metrics
    )


def realised_summary(metrics: Record) -> str | None:
    form = (
        "NDCG@{realised_top} {realised_ndcg:.4g} on {realised_rows:,} rows; "
        "the {realised_baseline} columns {realised_baseline_ndcg:.4g}"
    )
    return form.format(**metrics) if "realised_rows" in metrics else None


def change_summary(changes: dict[str, list[str]]) -> str:
    return ", ".join(f"{len(names):,} {kind}" for kind, names in changes.items() if names)
