"""Work out what a table of counts holds: its dates, series, places, parts and levels."""
