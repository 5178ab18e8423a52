-- A read model. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS sign_outs (key TEXT PRIMARY KEY, live INTEGER NOT NULL, record TEXT NOT NULL);
