"""Tariffs, outage costs and the value of money over time."""
