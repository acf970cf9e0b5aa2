"""Error rates, intervals, fits, timing, plots and reports."""
