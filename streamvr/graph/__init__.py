"""From a graph file to running threads: reading, checking, planning, queues and statistics."""
