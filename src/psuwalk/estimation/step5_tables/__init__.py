"""Step 5: add intervals, flags and remarks to the estimates, and make the tables that are published."""

from psuwalk.estimation.step5_tables.tabulation import Estimates, join_windows, no_estimates, tabulate

__all__ = ["Estimates", "join_windows", "no_estimates", "tabulate"]
