"""Reading and writing the headers of coded video. The bytes may come from anyone."""
