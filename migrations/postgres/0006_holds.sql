-- Read models. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS holds (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS held_removals (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS guard_windows (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
