"""Measure the solver and the simulator against their targets, and check each result's accuracy.

Run `python tests/benchmarks/solver.py [ROW ...]` on an idle machine. It prints Markdown, and its
exit status is 1 if a target is missed. `--smoke` shrinks the work, to test the script itself.

Each row runs in a process of its own with one BLAS thread. A time is the median of several runs
by the wall clock, and a peak is the resident memory of a whole process, Python included.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import platform
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robolib import (
    Client,
    Market,
    ShortPositionWarning,
    simulate,
    solve,
    solve_on_grid,
    terminal_wealth,
)

FLAT = Market.from_annual(0, 0.10, 0.20)
CYCLE = Market.from_annual([0.015, 0], [0.081, 0.137], [0.155, 0.173], [[0.95, 0.05], [0.1, 0.9]])
CLIENT = Client(3.5, regime_factors=[1, 1.3], shock_probability=0.05, bias=2)

# §A.2 as written, with equal steps in γ. Of ten such grids, up to this size, it errs the least.
EQUAL = {
    "logarithmic": False,
    "report_step": 1e-4,
    "return_step": 0.04,
    "span": (1e-6, 5),
    "deviations": 3,
}
# Equal steps in log γ, aligned so that a step in a sum moves the report by exactly one node. It
# covers the states at which `solve` promises its tolerance.
WIDE = {"report_step": 0.018, "return_step": 0.0135, "span": (1e-8, 300), "deviations": 6.5}
# About the cheapest aligned grid that reaches 4e-4 at the central states, found by a search against
# the exact answer. The error from its ends offsets part of the error from its steps.
TUNED = {"report_step": 0.024, "return_step": 0.018, "span": (1e-6, 10), "deviations": 3.2}


class Row(NamedTuple):
    work: str
    target: str
    measured: str
    accuracy: str
    met: bool
    only_to_compare: bool = False


def timed(work, repeats):
    """The median time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_megabytes():
    status = Path("/proc/self/status")
    # On Linux, getrusage would include the peak of the process that started this one.
    if status.exists():
        return int(status.read_text(encoding="utf-8").split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def gap(found, exact):
    return float(np.max(np.abs(found - exact) / np.maximum(np.abs(exact), 1)))


def cycle_policy(horizon, **options):
    return solve(CYCLE, CLIENT, horizon, interaction=3, **options)


def gap_between(policy, tighter):
    """The largest gap over a dozen steps, both regimes, and a wide spread of states."""
    generator, gaps = np.random.default_rng(0), []
    for step in np.linspace(0, policy.horizon - 1, 12).astype(int):
        state = clients(200, step, generator, spread=4.6)
        for regime in (0, 1):
            for method in ("allocation", "moments"):
                found, exact = (
                    getattr(p, method)(step, regime, **state) for p in (policy, tighter)
                )
                gaps.append(gap(np.array(found), np.array(exact)))
    return max(gaps)


def clients(count, step, generator, spread):
    deviation = CYCLE.volatility.max()
    return {
        "risk_aversion": 3.5 * np.exp(generator.uniform(-spread, spread, count)),
        "bias_factor": np.exp(generator.normal(0, 2 * deviation / 3**0.5, count)),
        "surprise": generator.normal(0, deviation * (step % 3) ** 0.5, count),
    }


def central_allocations(policy):
    """At every step, with no bias and no surprise."""
    return np.array([policy.allocation(n, risk_aversion=[2, 3, 4, 8]) for n in range(36)])


def promised_allocations(policy):
    """In the first, middle and last windows, out to the edges of what `solve` promises."""
    deviations = np.linspace(-5, 5, 5) * FLAT.volatility[0]
    gamma, last, running = np.meshgrid(3 * np.logspace(-2, 2, 9), deviations, deviations)
    state = {"risk_aversion": gamma, "bias_factor": np.exp(4 * last / 3**0.5)}
    steps = (0, 1, 2, 18, 19, 20, 33, 34, 35)
    return np.array(
        [policy.allocation(n, surprise=running * (n % 3) ** 0.5, **state) for n in steps]
    )


def against_the_grid(smoke):
    problem = (FLAT, Client(3, shock_probability=0.05, bias=4), 36)
    exact = solve(*problem, interaction=3, tolerance=1e-9)
    yardsticks = [
        ("§A.2's grid, with equal steps in γ", EQUAL, central_allocations),
        ("a grid in log γ, judged over all that `solve` promises", WIDE, promised_allocations),
        ("a grid in log γ, tuned and judged at the central states", TUNED, central_allocations),
    ]
    work = "Flat market, T = 36, φ = 3, p = 0.05, β = 4,"
    for name, options, allocations in yardsticks:
        is_tuned = options is TUNED
        if smoke:
            options = options | {key: 8 * options[key] for key in ("report_step", "return_step")}
        ours, policy = timed(lambda: solve(*problem, interaction=3), 3 if smoke else 41)
        on_grid = partial(solve_on_grid, *problem, interaction=3, **options)
        theirs, grid = timed(on_grid, 1 if smoke else 3)
        error, grid_error = (gap(allocations(p), allocations(exact)) for p in (policy, grid))
        # A grid short of 4e-4 gives a lower bound on the ratio, and one well past it would flatter.
        yield Row(
            f"{work} beside {name}",
            "500 times faster than the grid at 4e-4; within 1e-6",
            f"{'over ' * (grid_error > 4e-4)}{theirs / ours:,.0f} times: {ours * 1e3:.1f} ms "
            f"against {theirs:.2f} s for {grid.states / 1e6:.0f} million states",
            f"{error:.1e}; the grid {grid_error:.1e}",
            theirs / ours >= 500 and error <= 1e-6 and grid_error > 3e-4,
            only_to_compare=is_tuned,
        )
        work = "The same,"


def ten_years(smoke):
    horizon = 24 if smoke else 120
    seconds, policy = timed(lambda: cycle_policy(horizon), 1 if smoke else 11)
    error = gap_between(policy, cycle_policy(horizon, tolerance=1e-8))
    yield Row(
        f"Cycle market, T = {horizon}, φ = 3, p = 0.05, β = 2, error estimate included",
        "about 100 ms; within 1e-6",
        f"{seconds * 1e3:.0f} ms",
        f"{error:.1e} from a solve to 1e-8; estimated {policy.error:.1e}",
        seconds <= 0.125 and max(error, policy.error) <= 1e-6,
    )


def forty_years(smoke):
    short, long = (6, 24) if smoke else (48, 480)
    quick, _ = timed(lambda: cycle_policy(short, bounds=(0, 1)), 1 if smoke else 7)
    slow, policy = timed(lambda: cycle_policy(long, bounds=(0, 1)), 1 if smoke else 3)
    peak = peak_megabytes()
    error = gap_between(policy, cycle_policy(long, bounds=(0, 1), tolerance=5e-5))
    yield Row(
        f"The same with bounds (0, 1), T = {long} against T = {short}",
        "at most 25 times the time; under 500 MB",
        f"{slow / quick:.1f} times: {slow:.2f} s against {quick:.2f} s; {peak:.0f} MB",
        f"{error:.1e} from a solve to 5e-5; estimated {policy.error:.1e}",
        slow / quick <= 25 and peak < 500 and error <= policy.tolerance,
    )


def simulation(smoke):
    paths, horizon, repeats = (5_000, 12, 1) if smoke else (100_000, 120, 3)
    policy, generator = cycle_policy(horizon, bounds=(0, 1)), np.random.default_rng(0)
    draws, _ = timed(lambda: generator.standard_normal(paths * horizon), 5)
    seconds, lives = timed(lambda: simulate(policy, paths, seed=0), repeats)
    gaps = []
    for step in range(horizon):
        for regime in (0, 1):
            # So few states at a time are each solved for, and not read from a table.
            chosen = generator.permutation(np.flatnonzero(lives.regime[:, step] == regime))[:250]
            bias = lives.bias_factor[chosen, step]
            exact = policy.allocation(
                step,
                regime,
                risk_aversion=lives.advisor_risk_aversion[chosen, step] / bias,
                bias_factor=bias,
                surprise=lives.surprise[chosen, step],
            )
            gaps += list(np.abs(lives.allocation[chosen, step] - exact))
    yield Row(
        f"`simulate`, {paths:,} paths of {horizon} steps under that bounded policy",
        "at most 20 times the time to draw as many Gaussians; within 1e-3",
        f"{seconds / draws:.1f} times: {seconds:.2f} s against {draws:.3f} s",
        f"{max(gaps):.1e} from the policy, over {len(gaps):,} states",
        seconds / draws <= 20 and max(gaps) <= 1e-3,
    )


def a_million_paths(smoke):
    paths, horizon = (20_000, 12) if smoke else (1_000_000, 120)
    policy, progress = cycle_policy(horizon, bounds=(0, 1)), True if smoke else None
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        seconds, wealth = timed(
            lambda: terminal_wealth(policy, paths, seed=0, progress=progress), 1
        )
    peak, has_bar = peak_megabytes(), "100%" in shown.getvalue()
    distance = abs(wealth.mean() - policy.moments().a) / (wealth.std() / paths**0.5)
    yield Row(
        f"`terminal_wealth`, {paths:,} paths of {horizon} steps under that policy",
        "under 500 MB, with a progress bar",
        f"{peak:.0f} MB; {seconds:.1f} s; {'a' if has_bar else 'no'} progress bar",
        f"the mean is {distance:.1f} standard errors from the policy's",
        peak < 500 and has_bar and distance < 4,
    )


def a_million_clients(smoke):
    count, horizon = (20_000, 12) if smoke else (1_000_000, 120)
    step = horizon // 2 + 1
    state = clients(count, step, np.random.default_rng(0), spread=2.3)
    for bounds in (None, (0, 1)):
        policy = cycle_policy(horizon, bounds=bounds)
        seconds, found = timed(lambda p=policy: p.allocation(step, **state), 1 if smoke else 3)
        batches = [slice(first, first + 250) for first in range(0, 10_000, 250)]
        exact = [policy.allocation(step, **{k: v[b] for k, v in state.items()}) for b in batches]
        error = gap(found[:10_000], np.concatenate(exact))
        yield Row(
            f"`policy.allocation` for {count:,} clients, γ from 0.35 to 35, between talks, "
            + ("bounds (0, 1)" if bounds else "no bounds"),
            "about 1 s",
            f"{seconds:.2f} s",
            f"{error:.1e} from 10,000 of them solved one by one",
            seconds <= 1.25 and error <= policy.tolerance,
        )


ROWS = [against_the_grid, ten_years, forty_years, simulation, a_million_paths, a_million_clients]


def measure(number, smoke):
    warnings.simplefilter("ignore", ShortPositionWarning)
    return list(ROWS[number - 1](smoke))


def hardware():
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if details.exists():
        lines = details.read_text(encoding="utf-8").splitlines()
        names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
        processor = names[0] if names else processor
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    return (
        f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}. Python "
        f"{platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}, one "
        f"BLAS thread. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    every = range(1, len(ROWS) + 1)
    parser.add_argument("rows", nargs="*", type=int, help=f"from 1 to {len(ROWS)}; by default all")
    parser.add_argument("--smoke", action="store_true", help="small sizes, which prove no target")
    arguments = parser.parse_args()
    if not set(arguments.rows) <= set(every):
        parser.error(f"rows must be from 1 to {len(ROWS)}, but are {arguments.rows}")
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ[f"{library}_THREADS"] = "1"
    print(f'{hardware()} "About" allows a quarter more.\n')
    print("| # | Work | Target | Measured | Error | Met |\n|---|---|---|---|---|---|", flush=True)
    missed = False
    for number in arguments.rows or every:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            try:
                rows = process.submit(measure, number, arguments.smoke).result()
            except Exception as error:
                rows = [Row(ROWS[number - 1].__name__, "", f"failed: {error!r}", "", False)]
        for *cells, met, only_to_compare in rows:
            missed |= not (met or only_to_compare)
            verdict = "smoke test" if arguments.smoke else "yes" if met else "**no**"
            verdict += "; for comparison" * only_to_compare
            print(f"| {number} | {' | '.join(cells)} | {verdict} |", flush=True)
    return int(missed and not arguments.smoke)


if __name__ == "__main__":
    sys.exit(main())
