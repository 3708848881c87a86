"""Values, calendars and pricing. Nothing here does I/O or reads a clock."""
