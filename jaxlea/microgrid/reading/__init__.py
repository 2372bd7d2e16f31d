"""Reading forecast files, as one pipeline. `reader.py` runs its stages for each series, in this order:

bytes       rows.py, json_rows.py           text, a workbook or JSON, as rows of cells
table       layouts.py, table.py            one row for each time, under its names, with the remarks around it
tidy rows   registers.py, columns.py        the rows and the column of the series
times       time_columns.py, times.py       what each row's time says (stamps.py and dates.py know the spellings)
            timeline.py, clock.py           the interval that it stands for, across clock changes
units       unit_search.py                  the unit, wherever it stands (units.py and numbers.py know the spellings)
series      counters.py, series.py          kW or money per kWh, still at the file's own resolution

Only then `days.py` lays the series side by side in steps of one length, for `assembly.py` and `scenarios.py`.
A stage that is in doubt raises an InputError that names the option of `source.py` which settles it.
"""
