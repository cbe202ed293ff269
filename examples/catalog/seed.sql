-- The schema, and rows that are the same on every run. :songs is the number of songs.

CREATE TABLE artists (
    id   INTEGER PRIMARY KEY,
    name TEXT NOT NULL
);

CREATE TABLE songs (
    id        INTEGER PRIMARY KEY,
    artist_id INTEGER NOT NULL REFERENCES artists,
    title     TEXT NOT NULL,
    genre     TEXT NOT NULL,
    plays     INTEGER NOT NULL
);

CREATE TABLE likes (
    user_id INTEGER NOT NULL,
    song_id INTEGER NOT NULL REFERENCES songs,
    PRIMARY KEY (user_id, song_id)
) WITHOUT ROWID;

-- Each artist has 200 songs.
WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :songs)
INSERT INTO songs
SELECT i,
       (i - 1) / 200 + 1,
       'Song ' || i,
       CASE i % 4 WHEN 0 THEN 'folk' WHEN 1 THEN 'jazz' WHEN 2 THEN 'pop' ELSE 'rock' END,
       i * 7919 % 100003
FROM n;

CREATE INDEX songs_by_artist ON songs (artist_id);

INSERT INTO artists SELECT DISTINCT artist_id, 'Artist ' || artist_id FROM songs;

-- One of 100 users likes every tenth song.
INSERT INTO likes SELECT id / 10 % 100 + 1, id FROM songs WHERE id % 10 = 0;
