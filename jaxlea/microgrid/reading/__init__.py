"""Reading forecast files, as one pipeline. `reader.py` runs its stages for each series, in this order:

table/      from bytes to a table with a row for each time, and the remarks around it
tidy/       the rows, the time columns and the value column of the series, and its numbers
times/      the interval that each row stands for
units.py    the unit, wherever it stands
series/     kW or money per kWh, still at the file's own resolution

A stage imports only earlier ones, and `spelling/`, which knows how numbers, times, units and names are written.
A stage that is in doubt raises an InputError that names the option of `source.py` which settles it.

Only then `days.py` lays the series side by side in steps of one length, for `assembly.py` and `scenarios.py`.
"""
