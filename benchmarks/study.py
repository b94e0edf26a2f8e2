"""A study's throughput on two workers against one, and a worker's memory over many runs."""

import argparse
import os
import time

import numpy as np
import psutil

import cosim
from cosim.simulation.engine import Engine
from cosim.studies.execution import Runner, run_cases


def footprint(engine: Engine) -> dict[str, float]:
    """Taken in the worker, at the end of a run."""
    return {"pid": os.getpid(), "megabytes": psutil.Process().memory_info().rss / 1e6}


def throughput(runs: int, days: int) -> None:
    cases = {"suburb": cosim.Scenario.load("suburb", days=days)}
    run_cases({"warm": cosim.Scenario.load("suburb", days=1)}, 1, workers=1)
    whole, steady = {}, {}
    for workers in (1, 2):
        started = time.perf_counter()
        with Runner(cases, workers=workers) as runner:
            runner.every_case(4)
            warm = time.perf_counter()
            runner.every_case(4 + runs)
            steady[workers] = runs / (time.perf_counter() - warm)
        whole[workers] = (4 + runs) / (time.perf_counter() - started)
        print(f"{workers} worker(s): {60 * steady[workers]:.1f} runs of {days} days a minute, once started")
    print(f"Two workers over one: {steady[2] / steady[1]:.2f}; with starting up: {whole[2] / whole[1]:.2f}")


def memory(runs: int) -> None:
    """Each of two workers makes about `runs` runs."""
    cases = {"suburb": cosim.Scenario.load("suburb", days=1)}
    seen = [outcome.measured for outcome in run_cases(cases, 2 * runs, workers=2, measure=footprint)]
    for pid in sorted({each["pid"] for each in seen}):
        megabytes = np.array([each["megabytes"] for each in seen if each["pid"] == pid])
        first, *_, last = (part.max(initial=0) for part in np.array_split(megabytes, 4))
        print(
            f"A worker's {megabytes.size} runs: at most {first:.0f} MB in the first quarter and "
            f"{last:.0f} MB in the last, a ratio of {last / first:.3f}"
        )


def main(runs: int = 40, days: int = 366, memory_runs: int = 200) -> None:
    throughput(runs, days)
    memory(memory_runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--runs", "--days", "--memory-runs"):
        parser.add_argument(option, type=int, default=argparse.SUPPRESS, metavar="N")
    main(**vars(parser.parse_args()))
