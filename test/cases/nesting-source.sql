CREATE TABLE parents (id int, flag bool, f float8, span interval, s text, ints int[], texts text[]);
INSERT INTO parents VALUES
  (1, true, 0, '1 mon', 'a', '{1,2}', '{a,b}'),
  (2, false, '-0', '30 days', 'b', '{3}', '{c}'),
  (3, NULL, 1.5, '24 hours', NULL, '{}', '{NULL,a}'),
  (4, true, NULL, '1 day', 'c', NULL, NULL);

CREATE TABLE children (id int, parent int, n int, s text, texts text[]);
INSERT INTO children VALUES
  (1, 1, 10, 'a', '{a}'),
  (2, 1, NULL, 'b', '{b,c}'),
  (3, 2, 30, 'c', '{}'),
  (5, NULL, 50, NULL, NULL);
