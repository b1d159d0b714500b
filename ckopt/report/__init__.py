"""A study summed up: as plain data, and as one HTML page."""
