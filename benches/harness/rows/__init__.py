"""One file for each kind of work. Each row checks its result, and yields the table's lines."""
