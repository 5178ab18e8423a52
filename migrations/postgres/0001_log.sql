-- Times are microseconds since 1970. docs/log-format.md describes the log.

CREATE TABLE log (
    position BIGINT PRIMARY KEY,
    time BIGINT NOT NULL,
    kind TEXT NOT NULL,
    type TEXT NOT NULL,
    actor TEXT NOT NULL,
    cause BIGINT NOT NULL,
    data TEXT NOT NULL,
    body BYTEA NOT NULL,
    hash BYTEA NOT NULL
);

CREATE FUNCTION refuse_log_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the log is append-only';
END
$$;

CREATE TRIGGER log_is_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON log
FOR EACH STATEMENT EXECUTE FUNCTION refuse_log_change();

-- One row, which every writer locks.
CREATE TABLE head (
    id BIGINT PRIMARY KEY CHECK (id = 1),
    format BIGINT NOT NULL,
    position BIGINT NOT NULL DEFAULT 0,
    time BIGINT NOT NULL DEFAULT 0,
    hash BYTEA NOT NULL,
    -- Goes up when the read models are rebuilt, so that writers load them again.
    generation BIGINT NOT NULL DEFAULT 0,
    events BIGINT NOT NULL DEFAULT 0,
    rejected BIGINT NOT NULL DEFAULT 0,
    flagged BIGINT NOT NULL DEFAULT 0,
    latest_revocation BIGINT NOT NULL DEFAULT 0,
    cursor_sequence BIGINT NOT NULL DEFAULT 0,
    cursor_nanos BIGINT NOT NULL DEFAULT 0,
    stream_end BIGINT NOT NULL DEFAULT 0
);

INSERT INTO head (id, format, hash) VALUES (1, 1, decode(repeat('00', 32), 'hex'));

-- One row for each record that needs something done, keyed by the position that made the record.
CREATE TABLE work (
    key BIGINT PRIMARY KEY,
    lane TEXT COLLATE "C" NOT NULL,
    action TEXT NOT NULL,
    urgent BIGINT NOT NULL,
    wish BIGINT NOT NULL,
    since BIGINT NOT NULL,
    -- The largest integer, while it waits for something other than time.
    due BIGINT NOT NULL,
    attempts BIGINT NOT NULL,
    -- The replica that is working on it, or 0.
    holder BIGINT NOT NULL DEFAULT 0
);

CREATE INDEX work_in_order ON work (lane, urgent, due, key);

CREATE TABLE replicas (
    id BIGINT PRIMARY KEY,
    started BIGINT NOT NULL,
    alive_until BIGINT NOT NULL,
    reaches_nats BIGINT NOT NULL
);

-- Anyone who knows a client id can make one of these, so they are kept out of the log, and there
-- are only a few for each account. The two codes are stored as digests.
CREATE TABLE device_requests (
    user_code TEXT PRIMARY KEY,
    device_code TEXT NOT NULL UNIQUE,
    account BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    denied BIGINT NOT NULL
);

CREATE INDEX device_requests_of_account ON device_requests (account, expires);
