-- A read model. `tenure rebuild` runs this file again, as it does that of the others.
CREATE TABLE IF NOT EXISTS platform_roles (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);

CREATE INDEX IF NOT EXISTS live_platform_roles ON platform_roles (key) WHERE live = 1;
