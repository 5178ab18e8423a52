-- The last position that `tenure restore` loaded, or 0. No origin from up to there signs again.
ALTER TABLE head ADD COLUMN restored INTEGER NOT NULL DEFAULT 0;
