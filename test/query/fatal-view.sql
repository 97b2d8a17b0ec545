-- DuckDB 1.5 fails on this view with an internal error, after which it refuses all work. The compiler no longer writes
-- such SQL, so a script has to.
CREATE VIEW fatal(id, total) AS
SELECT CAST(c5 AS BIGINT), CAST(c37 AS BIGINT) FROM (SELECT c4 AS c5, ( WITH RECURSIVE t9(c10, c11) AS (( SELECT c12,
c12 FROM (SELECT CAST('1' AS INTEGER) AS c12) t8) UNION ALL ( SELECT c17, c18 FROM (SELECT c16 AS c17, ((c14 +
CAST('1' AS INTEGER)) | 0) AS c18 FROM (SELECT c11 AS c14, c10 AS c16 FROM t9) t13 WHERE (c14 < CAST('3' AS
INTEGER))) t15)) SELECT c34 FROM (SELECT c33 AS c34 FROM (SELECT c30 AS c33 FROM (SELECT ((( SELECT c29 FROM (SELECT
(CAST(c28 AS BIGINT)) AS c29 FROM (SELECT count(*) AS c26, sum(c20) AS c28 FROM (SELECT c10 AS c20 FROM t9) t19 WHERE
(c20 <= c22)) t25) t27) + c4) | 0) AS c30 FROM (SELECT c21 AS c22 FROM (SELECT f1, true FROM (SELECT CAST(range AS
INTEGER) f1 FROM range(9))) t35(c21, c36)) t6) t7 ORDER BY c30 DESC NULLS FIRST LIMIT CAST('1' AS BIGINT)) t31) t32)
AS c37 FROM (SELECT c3 AS c4 FROM (SELECT f1, true FROM (SELECT CAST(range AS INTEGER) f1 FROM range(9))) t38(c3,
c39)) t1) t2;
