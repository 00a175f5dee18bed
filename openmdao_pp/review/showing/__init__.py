"""A front as plots, a report, a table or an export."""
