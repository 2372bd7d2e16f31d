"""Test problems with several objectives, written from their published formulas."""
