"""From bytes to rows of cells, and from those to a table. `layouts.read_table` is the way in."""
