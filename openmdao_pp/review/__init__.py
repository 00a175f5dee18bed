"""From a case file to a decision: reading, choosing, plots, the report, export and the command line."""
