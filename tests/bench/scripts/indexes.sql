-- Fills a table in memory, and builds three indexes on it.
CREATE TABLE events(id INTEGER PRIMARY KEY, source INTEGER, name TEXT, detail TEXT);

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200000)
INSERT INTO events
SELECT i, i * 7919 % 10007, printf('%x', i * 2654435761), printf('%.*c', i % 70 + 1, 'd') FROM n;

CREATE INDEX events_by_name ON events(name);
CREATE INDEX events_by_source ON events(source, name);
CREATE INDEX events_by_detail ON events(detail, source);

SELECT count(DISTINCT name), count(DISTINCT source), count(DISTINCT detail) FROM events;
