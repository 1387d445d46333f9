"""Models over sizes and seeds, with default settings. Prints a Markdown table.

    python benchmarks/models.py FOLDER NAME:SIZE[,SIZE...] ... [--seeds COUNT] [--time-limit SECONDS]

FOLDER/NAME.py has a function build(size, seed) that returns a problem. Each solve has one thread. Its time is
by the clock, since a backend may run in a process of its own, and leaves out building the model.
"""

import argparse
import runpy
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

import popsdp as ps
from popsdp import families


def sweep(build: Callable[[int, int], ps.Problem], size: int, seeds: int, limit: float | None) -> list[str]:
    runs = []
    for seed in range(seeds):
        problem = build(size, seed)
        start = time.perf_counter()
        result = ps.solve(problem, time_limit=limit, threads=1)
        runs.append((time.perf_counter() - start, result))
    optimal = sum(result.status == "optimal" for _, result in runs)
    proved = sum(result.status == "optimal" and result.proved for _, result in runs)
    most, slowest = max(runs, key=lambda run: run[0])
    median = statistics.median(seconds for seconds, _ in runs)
    last = slowest.steps[-1].description if slowest.steps else ""
    return [f"{optimal} of {seeds}", str(proved), f"{median:.1f}", f"{most:.1f}", last]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float)
    given = parser.parse_args()
    ps.solve(families.bilinear_control(3), order=2, backend="chordal")
    print("| Model | Size | Optimal | Proved | Median s | Most s | Last step of the slowest |")
    print("|---" * 7 + "|")
    with threadpool_limits(1):
        for model in given.models:
            name, _, sizes = model.partition(":")
            build = runpy.run_path(str(given.folder / f"{name}.py"))["build"]
            for size in sizes.split(","):
                cells = sweep(build, int(size), given.seeds, given.time_limit)
                print("| " + " | ".join([name, size, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
