-- Read models. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS origins (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS erasures (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
