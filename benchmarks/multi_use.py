"""The `six_homes` year under backward induction, against the paper's sampling method."""

import time

import cosim
from cosim.simulation.engine import Engine

PEER_DAYS = 28


def seconds_and_profit(optimizer: str, days: int) -> tuple[float, float]:
    scenario = cosim.Scenario.load("six_homes", {"batteries.shared.optimizer": optimizer}, days=days)
    started = time.process_time()
    profit = Engine(scenario, None).summarise()["battery_profit"]
    return time.process_time() - started, profit


def main() -> None:
    for optimizer in ("induction", "asdp"):  # These compile, and are not timed.
        seconds_and_profit(optimizer, 1)
    seconds, _ = seconds_and_profit("induction", 365)
    _, profit = seconds_and_profit("induction", PEER_DAYS)
    peer_seconds, peer_profit = seconds_and_profit("asdp", PEER_DAYS)
    peer_seconds *= 365 / PEER_DAYS
    print(f"induction: {seconds:.1f} s for the whole simulated year")
    print(f"asdp:      {peer_seconds:.0f} s, scaled from {PEER_DAYS} days")
    print(f"ratio:     {peer_seconds / seconds:.0f}")
    print(f"profit in those days: ${profit:.2f} and ${peer_profit:.2f}")


if __name__ == "__main__":
    main()
