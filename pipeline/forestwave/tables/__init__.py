"""From any file of rows to named, typed columns."""
