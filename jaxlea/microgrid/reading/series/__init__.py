"""From rows or a counter's readings to a series."""
