"""How numbers, times, units and names are written. Nothing here knows of files or tables."""
