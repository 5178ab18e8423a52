-- Everything here follows from the log. `tenure rebuild` runs this file again, so a table that
-- was dropped comes back.

-- Each record is JSON. A writer loads those that are live.
CREATE TABLE IF NOT EXISTS users (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS organizations (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS projects (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS offerings (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS resources (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS connections (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS settings (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS keyring (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS slugs (key TEXT COLLATE "C" PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);

-- These are keyed by the position that made them, so new rows go at the end.
CREATE TABLE IF NOT EXISTS role_groups (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS memberships (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS accounts (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS credentials (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS bindings (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS errands (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS gaps (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS unix_numbers (key BIGINT PRIMARY KEY, live BIGINT NOT NULL, record TEXT NOT NULL);

CREATE INDEX IF NOT EXISTS live_role_groups ON role_groups (key) WHERE live = 1;
CREATE INDEX IF NOT EXISTS live_memberships ON memberships (key) WHERE live = 1;
CREATE INDEX IF NOT EXISTS live_credentials ON credentials (key) WHERE live = 1;
CREATE INDEX IF NOT EXISTS live_bindings ON bindings (key) WHERE live = 1;
CREATE INDEX IF NOT EXISTS live_errands ON errands (key) WHERE live = 1;

-- Event identities with the digests of their contents, and revocations with their times.
CREATE TABLE IF NOT EXISTS recall (
    high BIGINT NOT NULL,
    low BIGINT NOT NULL,
    value BIGINT NOT NULL,
    PRIMARY KEY (high, low, value)
);

-- Where in the log each person, record and name is mentioned. Topics come in random order, so
-- the key starts with the stretch of the log: writes then touch only the last stretch's pages.
CREATE TABLE IF NOT EXISTS trail (
    stretch BIGINT NOT NULL,
    topic BIGINT NOT NULL,
    position BIGINT NOT NULL,
    PRIMARY KEY (stretch, topic, position)
);
