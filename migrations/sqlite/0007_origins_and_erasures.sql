-- Read models. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS origins (key TEXT PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS erasures (key TEXT PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
