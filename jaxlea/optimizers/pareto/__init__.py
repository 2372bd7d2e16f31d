"""Algorithms for several objectives. Their scores have a `value` `(n, M)`, and all objectives are minimised."""
