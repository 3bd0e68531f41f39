"""Users' data files, dates and sample windows, and the embedded US data."""
