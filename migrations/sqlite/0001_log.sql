-- Times are microseconds since 1970. docs/log-format.md describes the log.

CREATE TABLE log (
    position INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    kind TEXT NOT NULL,
    type TEXT NOT NULL,
    actor TEXT NOT NULL,
    cause INTEGER NOT NULL,
    data TEXT NOT NULL,
    body BLOB NOT NULL,
    hash BLOB NOT NULL
);

CREATE TRIGGER log_refuses_updates BEFORE UPDATE ON log
BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END;

CREATE TRIGGER log_refuses_deletes BEFORE DELETE ON log
BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END;

-- INSERT OR REPLACE deletes without firing the trigger above.
CREATE TRIGGER log_refuses_replacements BEFORE INSERT ON log
WHEN NEW.position <= (SELECT max(position) FROM log)
BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END;

-- One row, which every writer locks.
CREATE TABLE head (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    format INTEGER NOT NULL,
    position INTEGER NOT NULL DEFAULT 0,
    time INTEGER NOT NULL DEFAULT 0,
    hash BLOB NOT NULL,
    -- Goes up when the read models are rebuilt, so that writers load them again.
    generation INTEGER NOT NULL DEFAULT 0,
    events INTEGER NOT NULL DEFAULT 0,
    rejected INTEGER NOT NULL DEFAULT 0,
    flagged INTEGER NOT NULL DEFAULT 0,
    latest_revocation INTEGER NOT NULL DEFAULT 0,
    cursor_sequence INTEGER NOT NULL DEFAULT 0,
    cursor_nanos INTEGER NOT NULL DEFAULT 0,
    stream_end INTEGER NOT NULL DEFAULT 0
);

INSERT INTO head (id, format, hash) VALUES (1, 1, zeroblob(32));

-- One row for each record that needs something done, keyed by the position that made the record.
CREATE TABLE work (
    key INTEGER PRIMARY KEY,
    lane TEXT NOT NULL,
    action TEXT NOT NULL,
    urgent INTEGER NOT NULL,
    wish INTEGER NOT NULL,
    since INTEGER NOT NULL,
    -- The largest integer, while it waits for something other than time.
    due INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    -- The replica that is working on it, or 0.
    holder INTEGER NOT NULL DEFAULT 0
);

CREATE INDEX work_in_order ON work (lane, urgent, due);

CREATE TABLE replicas (
    id INTEGER PRIMARY KEY,
    started INTEGER NOT NULL,
    alive_until INTEGER NOT NULL,
    reaches_nats INTEGER NOT NULL
);

-- Anyone who knows a client id can make one of these, so they are kept out of the log, and there
-- are only a few for each account. The two codes are stored as digests.
CREATE TABLE device_requests (
    user_code TEXT PRIMARY KEY,
    device_code TEXT NOT NULL UNIQUE,
    account INTEGER NOT NULL,
    expires INTEGER NOT NULL,
    denied INTEGER NOT NULL
);

CREATE INDEX device_requests_of_account ON device_requests (account, expires);
