-- Times are milliseconds since 1970.
PRAGMA application_id = 0x64776174;
CREATE TABLE disk (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    device TEXT NOT NULL,
    model TEXT NOT NULL,
    seen INTEGER NOT NULL,
    -- How far the disk's lifetime counters have been entered below.
    seconds REAL NOT NULL,
    joules REAL NOT NULL,
    spin_ups INTEGER NOT NULL
);
CREATE TABLE hour (
    time INTEGER, -- The start of the local hour.
    disk INTEGER REFERENCES disk,
    seconds REAL NOT NULL,
    joules REAL NOT NULL,
    standby_seconds REAL NOT NULL,
    spin_ups INTEGER NOT NULL,
    PRIMARY KEY (time, disk)
) WITHOUT ROWID;
CREATE TABLE day (
    time INTEGER, -- The local date, as in 20261224.
    disk INTEGER REFERENCES disk,
    seconds REAL NOT NULL,
    joules REAL NOT NULL,
    standby_seconds REAL NOT NULL,
    spin_ups INTEGER NOT NULL,
    PRIMARY KEY (time, disk)
) WITHOUT ROWID;
CREATE TABLE change (
    time INTEGER,
    disk INTEGER REFERENCES disk,
    condition TEXT, -- active, idle_b, idle_c or standby; NULL while the disk was not watched.
    PRIMARY KEY (time, disk)
) WITHOUT ROWID;
CREATE TABLE wake (
    time INTEGER,
    disk INTEGER REFERENCES disk,
    cause TEXT NOT NULL, -- As in `wakes --json`, without the keys that are null.
    PRIMARY KEY (time, disk)
) WITHOUT ROWID;
