"""Clock, calendar, random streams, plugin lookup and errors."""
