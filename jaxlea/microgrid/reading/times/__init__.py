"""From the times as they are written (`written.py`) to the interval of each row (`timeline.py`)."""
