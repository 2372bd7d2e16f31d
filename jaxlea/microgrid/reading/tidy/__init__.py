"""Which rows and columns of a table hold a series and its times."""
