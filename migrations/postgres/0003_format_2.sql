-- When the stream that the cursor is in was made, or 0 until the reader has next seen it.
ALTER TABLE head ADD COLUMN stream_created BIGINT NOT NULL DEFAULT 0;

-- The sum of the cursor's three numbers, written whenever the reader moves it. The log cannot vouch
-- for the cursor, which also passes repeats, so this is what shows a change made by anything else.
ALTER TABLE head ADD COLUMN cursor_sum BIGINT NOT NULL DEFAULT 0;

UPDATE head SET format = 2, cursor_sum = cursor_sequence + cursor_nanos;
