"""The recovery methods beside their published figures, and a race with the spgl1 package.

python -m benchmarks.recovery [bregman] [proppa] [quadratic] [race] [--n 5000] [--threads 1]

Times are CPU seconds and include every factorisation. The race needs `pip install spgl1`.
"""

import argparse
import time
from functools import partial
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from distcomplete import recovery
from distcomplete.recovery import methods, prox

# Huang, Ma and Goldfarb, Table 1: the iterations and errors of LB and ALB.
BREGMAN_TABLE = {
    ("Gaussian", "Gaussian"): ("5000+", 5.1715e-3, 330, 1.4646e-5),
    ("Gaussian", "uniform"): (1681, 2.2042e-5, 214, 1.5241e-5),
    ("normalised", "Gaussian"): (2625, 3.2366e-5, 234, 1.2664e-5),
    ("normalised", "uniform"): ("5000+", 1.2621e-2, 292, 1.5629e-5),
    ("Bernoulli", "Gaussian"): (2314, 4.2057e-5, 222, 1.0812e-5),
    ("Bernoulli", "uniform"): ("5000+", 1.6141e-2, 304, 1.5732e-5),
}
# Lai and Yuen, Tables 1 and 2, by m in percent of n: the objective's relative error and seconds.
PROPPA_TABLES = {
    10: ((4.6e-4, 2.5), (1.1e-5, 6.8)),
    50: ((5.1e-5, 17.5), (2.8e-8, 39.5)),
    90: ((-3.7e-11, 20.3), (1.7e-5, 40.7)),
}
PAPER_STEPS = {"step": 1e4, "decay": 2, "min_step": 0}


def sparse_problem(m, n, nonzeros, seed=0, matrix="Gaussian", signal="Gaussian"):
    rng = np.random.default_rng(seed)
    A = rng.choice([-1.0, 1.0], (m, n)) if matrix == "Bernoulli" else rng.standard_normal((m, n))
    if matrix == "normalised":
        A /= np.linalg.norm(A, axis=0)
    values = rng.uniform(-1, 1, nonzeros) if signal == "uniform" else rng.standard_normal(nonzeros)
    x = np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = values
    return A, A @ x, x


def timed(function, *args, **options):
    started = time.process_time()
    return function(*args, **options), time.process_time() - started


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(title, *names):
    print(f"\n{title}\n")
    row(*names)
    row(*["---"] * len(names))


def bregman(_):
    title = "Bregman Table 1: 800×2000, 160 nonzeros, α = 5, step 2/(α‖A‖²); iterations, error"
    header(title, "A", "x", "LB", "published LB", "ALB", "published ALB")
    for seed, ((matrix, signal), published) in enumerate(BREGMAN_TABLE.items()):
        A, b, x = sparse_problem(800, 2000, 160, seed, matrix, signal)
        options = {"alpha": 5, "step": 2 / (5 * np.linalg.norm(A, 2) ** 2), "tol": 1e-5}
        cells = []
        for accelerated, (count, miss) in ((False, published[:2]), (True, published[2:])):
            result = methods.linearized_bregman(
                prox.L1(), A, b, accelerated=accelerated, max_iter=5000, **options
            )
            ours = f"{result.iterations}{'' if result.converged else '+'}"
            cells += [f"{ours}, {error(result.x, x):.1e}", f"{count}, {miss:.1e}"]
        row(matrix, signal, *cells)


def proppa(args):
    title = f"ProPPA Tables 1 and 2: n = {args.n}, λ = 1e4/k²; (f − f₀)/f₀ (seconds)"
    header(title, "table", "m", "ProPPA", "published", "default call, which gives f₀: its gap")
    for percent, published in PROPPA_TABLES.items():
        A, b, _ = sparse_problem(args.n * percent // 100, args.n, args.n // 5, seed=percent)
        for table, (miss, seconds) in enumerate(published, 1):
            ours, baseline = (basis_pursuit_row, least_squares_row)[table - 1](A, b, args)
            row(table, f"{percent}%", ours, f"{miss:.1e} ({seconds})", baseline)


def basis_pursuit_row(A, b, args):
    feasible = prox.AffineSet(A, b)
    return compare(
        lambda x: np.abs(feasible.prox(x)).sum(),
        partial(methods.proppa, prox.L1(), A, b),
        partial(recovery.basis_pursuit, A, b),
        args,
    )


def least_squares_row(A, b, args):
    """The paper's ‖Ax − b‖² + ‖x‖₁ is twice the Lasso's objective at a penalty of ½."""
    return compare(
        lambda x: np.sum((A @ x - b) ** 2) / 2 + np.abs(x).sum() / 2,
        partial(methods.proppa, prox.L1(), A, b, misfit=prox.SquaredNorm(2), balance=1),
        partial(recovery.lasso, A, b, 0.5),
        args,
    )


def compare(objective, by_proppa, by_default, args):
    ours, seconds = timed(by_proppa, tol=1e-9, max_iter=args.iterations, **PAPER_STEPS)
    best, best_seconds = timed(by_default, tol=1e-8, max_iter=10**6, max_seconds=args.seconds)
    f0 = objective(best.x)
    return (
        f"{objective(ours.x) / f0 - 1:.1e} ({seconds:.1f})",
        f"{abs(best.gap) / f0:.0e} ({best_seconds:.1f})",
    )


def quadratic(_):
    """The paper plots the error and gives no figures, nor its Q or its steps."""
    m, n = 100, 1000
    rng = np.random.default_rng(0)
    root, A = rng.standard_normal((n, n)), rng.standard_normal((m, n))
    Q, p, b = root.T @ root / n, rng.standard_normal(n), rng.standard_normal(m)
    exact = np.linalg.solve(np.block([[Q, A.T], [A, np.zeros((m, m))]]), np.r_[-p, b])[:n]
    f, feasible = prox.Quadratic(Q, p), prox.AffineSet(A, b)
    runs = {
        "ProPPA, λ = 1e3/k": partial(methods.proppa, f, A, b, step=1e3, min_step=0),
        "ProPPA, λ = 1e4/k²": partial(methods.proppa, f, A, b, **PAPER_STEPS),
        "projected gradient": partial(methods.proximal_gradient, f, feasible, np.zeros(n)),
        "FISTA": partial(methods.fista, f, feasible, np.zeros(n)),
    }
    counts = (30, 100, 300, 1000)
    header("Quadratic programme, 100×1000: relative error of x after", "iterations", *counts)
    for name, run in runs.items():
        row(name, *(f"{error(run(tol=0, max_iter=count).x, exact):.0e}" for count in counts))


def race(_):
    import spgl1

    title = "800×2000, 160 nonzeros, to a relative error of 1e-6; best of three"
    header(title, "seed", "basis_pursuit", "its error", "spgl1", "its error", "ratio")
    ratios = []
    for seed in range(7):
        A, b, x = sparse_problem(800, 2000, 160, seed)
        # spgl1 gets the loosest tolerance at which it reaches 1e-6, found outside the timing.
        for tol in np.logspace(-3, -8, 11):
            peer = partial(spgl1.spg_bp, A, b, opt_tol=tol, bp_tol=tol / 10, iter_lim=5000)
            if (peer_error := error(peer()[0], x)) <= 1e-6:
                break
        ours = partial(recovery.basis_pursuit, A, b)
        times = np.min([(timed(ours)[1], timed(peer)[1]) for _ in range(3)], axis=0)
        ratios.append(times[0] / times[1])
        cells = f"{times[0]:.3f} s", f"{error(ours().x, x):.0e}", f"{times[1]:.3f} s"
        row(seed, *cells, f"{peer_error:.0e}", f"{ratios[-1]:.2f}")
    print(f"\nmedian ratio {median(ratios):.2f}, worst {max(ratios):.2f}; the target is 0.50")


def main():
    parts = {part.__name__: part for part in (bregman, proppa, quadratic, race)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--n", type=int, default=5000, help="unknowns in ProPPA's tables")
    parser.add_argument("--iterations", type=int, default=1000, help="ProPPA's limit there")
    parser.add_argument("--seconds", type=float, default=35, help="the default call's limit there")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    with threadpool_limits(args.threads):
        for name in args.parts or parts:
            parts[name](args)


if __name__ == "__main__":
    main()
