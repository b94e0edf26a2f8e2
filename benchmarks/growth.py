"""How the time and memory of `suburb` grow with its homes and its years."""

import tempfile
import time
from pathlib import Path

import pandapower as pp

import cosim
from benchmarks.process import measure_command
from cosim.grid.builders import suburb


def main() -> None:
    cosim.run("suburb", days=2)
    print(f"{'':22}{'run, CPU s':>11}{'ratio':>7}{'command, s':>12}{'ratio':>7}{'MB':>7}{'ratio':>7}")
    base = None
    for copies, years in ((1, 1), (10, 1), (1, 10), (28, 1)):
        with tempfile.TemporaryDirectory() as folder:
            changes: dict[str, object] = {"time.days": 366 if years == 1 else round(365.25 * years)}
            changes |= {"batteries.home.count": 36 * copies, "batteries.community.count": 20 * copies}
            if copies > 1:
                changes["grid.source"] = path = str(Path(folder, "feeder.json"))
                pp.to_json(suburb(copies), path)
            started = time.process_time()
            cosim.run("suburb", changes=changes, out=Path(folder, "out"))
            seconds = time.process_time() - started
            figures = (
                seconds,
                *measure_command("run", "suburb", *(f"--set={key}={changes[key]}" for key in changes)),
            )
        base = base or figures
        ratios = [figure / first for figure, first in zip(figures, base, strict=True)]
        print(
            f"{f'{360 * copies:,} homes, {years} y':22}{figures[0]:11.1f}{ratios[0]:7.1f}"
            f"{figures[1]:12.1f}{ratios[1]:7.1f}{figures[2]:7.0f}{ratios[2]:7.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
