-- A read model. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS revocations (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
