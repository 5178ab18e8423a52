-- A read model. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS sign_outs (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
