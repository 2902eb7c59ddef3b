"""A run's report: one HTML file that opens offline.

`page` renders the body from the run's tables. `provenance` stamps a run into a stored body, and is kept
free of heavy imports, as this module is, because a run answered from the cache does that too.
"""
