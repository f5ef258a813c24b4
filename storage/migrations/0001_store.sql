-- Times are microseconds since 1970. `uptime` is the seconds that agents had run on this store when a row was written.

-- Which signals a reading holds. `columns` is JSON: [{"name": …, "unit": …}, …].
CREATE TABLE layouts (
    id INTEGER PRIMARY KEY,
    connector TEXT NOT NULL,
    device TEXT NOT NULL,
    source TEXT NOT NULL,
    columns TEXT NOT NULL,
    -- Its chunks up to this position are in the rollups.
    rolled INTEGER NOT NULL DEFAULT 0,
    UNIQUE (connector, device, source, columns)
) STRICT;

-- The log: consecutive records, kept until they are compacted and delivered.
CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY,
    first_seq INTEGER NOT NULL,
    run INTEGER NOT NULL,
    max_time INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;

-- The last record that each follower has delivered.
CREATE TABLE cursors (
    name TEXT PRIMARY KEY,
    seq INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- One row.
CREATE TABLE state (
    -- The readings up to this position are in chunks.
    compacted INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    rollup_bytes INTEGER NOT NULL
) STRICT;
INSERT INTO state VALUES (0, 0, 0);

-- The history: readings of one layout, as compressed columns.
CREATE TABLE chunks (
    last_seq INTEGER PRIMARY KEY,
    layout INTEGER NOT NULL,
    min_time INTEGER NOT NULL,
    max_time INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;
CREATE INDEX chunks_by_time ON chunks (layout, min_time, max_time);
CREATE INDEX chunks_in_order ON chunks (layout);

-- The minimum, maximum, sum and count of each minute, for the signal at `place` in a layout.
CREATE TABLE rollups (
    id INTEGER PRIMARY KEY,
    layout INTEGER NOT NULL,
    place INTEGER NOT NULL,
    last_seq INTEGER NOT NULL,
    min_time INTEGER NOT NULL,
    max_time INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;
CREATE INDEX rollups_by_time ON rollups (layout, place, max_time, min_time);

-- The events of the log once more, for queries. `data` is JSON.
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    time INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    connector TEXT NOT NULL,
    device TEXT NOT NULL,
    kind TEXT NOT NULL,
    severity TEXT NOT NULL,
    data TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_time ON events (time);
CREATE INDEX events_by_kind ON events (kind, time);

-- The state of alarms, counters and notifications. A row is committed together with the events that tell of it.
CREATE TABLE kept (
    key TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT, WITHOUT ROWID;
