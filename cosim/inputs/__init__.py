"""Weather, prices and time series, from files or built-in generators."""
