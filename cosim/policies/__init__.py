"""From what a battery observes and forecasts to the power it requests."""
