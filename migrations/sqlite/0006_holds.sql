-- Read models. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS holds (key INTEGER PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS held_removals (key INTEGER PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS guard_windows (key TEXT PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
