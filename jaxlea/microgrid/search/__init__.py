"""The compiled search: a decoder for any algorithm, and a local refinement of what it finds."""
