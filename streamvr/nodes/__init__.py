"""One file per node type. Each imports its heavy libraries only when it runs, so `validate` is quick."""
