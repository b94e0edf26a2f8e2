"""A unit-month with feeder losses under `gho`, against Pyomo with HiGHS on the same problems.

Arghandeh et al. report 337 s for it.
"""

import time

import cosim
from cosim.simulation.engine import Engine

PEER_DAYS = 2
UNIT = {
    "at": ["Oak St T10 secondary"],
    "energy_kwh": 50,
    "power_kw": 25,
    "resistive_loss_percent": 2,
    "policy": "market",
    "feeder_losses": True,
}


def cpu_seconds(optimizer: str, days: int) -> tuple[float, float]:
    """For setting up the whole `suburb` feeder, and for its hourly steps."""
    changes = {"time.start": "2024-07-01", "time.step_minutes": 60}
    batteries = {"unit": UNIT | {"optimizer": optimizer}}
    started = time.process_time()
    engine = Engine(cosim.Scenario.load("suburb", changes | {"batteries": batteries}, days=days), None)
    ready = time.process_time()
    engine.summarise()
    return ready - started, time.process_time() - ready


def main() -> None:
    for optimizer in ("gho", "pyomo"):  # The first pass compiles and imports, and is not timed.
        cpu_seconds(optimizer, 1)
    setup, steps = cpu_seconds("gho", 31)
    peer = cpu_seconds("pyomo", PEER_DAYS)[1] * 31 / PEER_DAYS
    print(f"gho:   {steps:.2f} s for the month, after {setup:.2f} s of setup")
    print(f"pyomo: {peer:.1f} s, scaled from {PEER_DAYS} days")
    print(f"ratio: {peer / steps:.0f}")


if __name__ == "__main__":
    main()
