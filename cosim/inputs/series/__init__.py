"""Read a meter, generation or price file as a regular time series, and put it on the calendar.

The stages, a module each: `decode` (bytes to text or cells), `table` (header and body), `times` and
`clock` (instants), `select` and `units` (which values, in what), `regular` (equal intervals),
`place` (the simulated steps). `reader` runs them in order.
"""

from typing import TYPE_CHECKING

from cosim.inputs.series.settings import SeriesSettings
from cosim.inputs.series.timeseries import Gap, Quantity, TimeSeries

if TYPE_CHECKING:
    from cosim.core.arrays import Floats
    from cosim.core.calendar import Calendar

__all__ = ["Gap", "SeriesSettings", "TimeSeries", "on_calendar", "read_series"]


def read_series(
    settings: SeriesSettings,
    quantity: Quantity | None = None,
    default_zone: str | None = None,
    many: bool = False,
) -> TimeSeries:
    """What the file holds, or `InputError` naming what is unclear and the option that settles it.

    `quantity` is what the caller needs; without it the file's names and units decide. `default_zone`
    applies when neither the file nor the options name a zone. `many` reads every meter in the file,
    or those that `column` lists.
    """
    from cosim.inputs.series.reader import read

    return read(settings, quantity, default_zone, many)


def on_calendar(
    series: TimeSeries, settings: SeriesSettings, calendar: "Calendar", keep_weekdays: bool
) -> "Floats":
    """The mean over each step, in net kW or price per MWh, as [steps, columns].

    The rows cover the run, and its lookahead as far as the data go. With `map_year`, `keep_weekdays`
    keeps the weekday and the local clock (loads, prices); otherwise the date and the sun's time are kept.
    """
    from cosim.inputs.series.place import place

    return place(series, settings, calendar, keep_weekdays)
