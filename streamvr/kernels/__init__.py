"""Building blocks of the compiled filters."""
