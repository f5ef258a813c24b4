-- Which signals a reading holds. `columns` is JSON: [{"name": …, "unit": …}, …].
CREATE TABLE layouts (
    id INTEGER PRIMARY KEY,
    connector TEXT NOT NULL,
    device TEXT NOT NULL,
    source TEXT NOT NULL,
    columns TEXT NOT NULL,
    UNIQUE (connector, device, source, columns)
) STRICT;

-- Consecutive records. Times are microseconds since 1970; `uptime` is the seconds that agents have run on this store.
CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY,
    first_seq INTEGER NOT NULL,
    run INTEGER NOT NULL,
    min_time INTEGER NOT NULL,
    max_time INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;
CREATE INDEX blocks_by_time ON blocks (min_time);

-- The last record that each follower has delivered.
CREATE TABLE cursors (
    name TEXT PRIMARY KEY,
    seq INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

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
