"""The tables, ratios and plot of `benchmarks.peers`."""

from pathlib import Path

TITLES = {
    "jester": "Jester",
    "movielens": "MovieLens small",
    "square": "1M generated",
    "skewed": "10M generated",
}
NAMES = {
    "distcomplete": "distcomplete",
    "libmf": "LIBMF",
    "cmfrec": "cmfrec",
    "surprise": "Surprise",
    "spark": "Spark ALS",
    "myfm": "myFM",
}
COLOURS = dict(zip(NAMES, ["C0", "C1", "C2", "C4", "C3", "C5"], strict=True))


def print_tables(results):
    for name, runs in results.items():
        print(f"\n### {TITLES[name]}\n")
        print("| | settings | test RMSE | fit, s | peak GB | cold start, s |\n" + "|---" * 6 + "|")
        for run in runs:
            settings = ", ".join(f"{key} {value}" for key, value in run["settings"].items())
            figures = "{rmse:.4f} | {seconds:.2f} | {memory:.2f} | {cold_start:.1f}".format(**run)
            print(f"| {NAMES[run['contender']]} | {settings or 'defaults'} | {figures} |")
        print("", *ratios(runs), sep="\n")


def ratios(runs):
    ours, libmf = _of(runs, "distcomplete"), _of(runs, "libmf")
    default, twenty = ours[0], next(run for run in libmf if run["settings"]["iterations"] == 20)
    yield f"default fit / 20 iterations of LIBMF: {default['seconds'] / twenty['seconds']:.2f}"
    best = min(run["rmse"] for run in libmf)
    ratio = _time_to(best, ours) / _time_to(best, libmf)
    yield f"our time to LIBMF's best RMSE / LIBMF's: {ratio:.2f}"
    for myfm in _of(runs, "myfm"):
        excess, share = default["rmse"] / myfm["rmse"] - 1, myfm["seconds"] / default["seconds"]
        yield f"default RMSE against myFM's: {excess:+.2%}, in 1/{share:.0f} of its time"
    on_workers, sparks = _of(runs, "distcomplete", workers=2), _of(runs, "spark")
    if on_workers and sparks:
        (spark,) = sparks
        ratio = spark["seconds"] / _time_to(spark["rmse"], on_workers)
        yield f"Spark's time / ours to its RMSE on two workers: {ratio:.1f}"


def draw(results, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    figure = Figure(figsize=(3 * len(results), 3.4), layout="constrained")
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for axes, (name, runs) in zip(panels, results.items(), strict=True):
        for contender, label in NAMES.items():
            points = _frontier(_of(runs, contender))
            if points:
                axes.plot(
                    *zip(*points, strict=True), "o-", ms=5, color=COLOURS[contender], label=label
                )
        default = _of(runs, "distcomplete")[0]
        axes.plot(
            default["seconds"], default["rmse"], "*", ms=16, color="C0", label="its default fit"
        )
        axes.set(title=TITLES[name], xscale="log", xlabel="fit, seconds")
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 3, 5)),
            major_formatter=FuncFormatter(lambda x, _: f"{x:g}"),
            minor_formatter=NullFormatter(),
        )
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("test RMSE")
    entries = [*zip(*panels[0].get_legend_handles_labels(), strict=True)]
    entries.insert(1, entries.pop())
    figure.legend(*zip(*entries, strict=True), loc="outside lower center", ncols=7, frameon=False)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _of(runs, contender, workers=None):
    return [
        r for r in runs if (r["contender"], r["settings"].get("workers")) == (contender, workers)
    ]


def _frontier(runs):
    """The runs that no faster one beats."""
    points = sorted((run["seconds"], run["rmse"]) for run in runs)
    return [point for point in points if not any(t < point[0] and e <= point[1] for t, e in points)]


def _time_to(error, runs):
    return min((run["seconds"] for run in runs if run["rmse"] <= error), default=float("inf"))
