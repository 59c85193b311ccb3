-- Loads, indexes, joins, rewrites and thins out a database in memory.
CREATE TABLE customers(id INTEGER PRIMARY KEY, name TEXT);
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, note TEXT);

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
INSERT INTO customers SELECT i, printf('customer %d', i) FROM n;
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60000)
INSERT INTO orders
SELECT i, i * 7919 % 5000 + 1, printf('%x %.*c', i * 2654435761, i % 90 + 1, 'n') FROM n;
CREATE INDEX orders_by_customer ON orders(customer);

SELECT count(*), sum(length(notes)) FROM (
  SELECT json_group_array(json_object('name', upper(name), 'note', note)) AS notes
  FROM customers JOIN orders ON customer = customers.id GROUP BY customers.id);
UPDATE orders SET note = replace(note, 'nn', 'm') || hex(id) WHERE id % 2 = 0;
DELETE FROM orders WHERE id % 3 = 0;
SELECT count(DISTINCT lower(note)), max(note) FROM orders;

-- The constraint stops the run if rows were lost.
CREATE TABLE outcome(remaining INTEGER CHECK (remaining = 40000));
INSERT INTO outcome SELECT count(*) FROM orders;
