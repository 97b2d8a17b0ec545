"""Reads a JSON string of SQL from each line of its input, and writes ClickHouse's rows as a line of JSON."""

import json
import sys

from chdb.session import Session

session = Session(*sys.argv[1:])
for line in sys.stdin:
    rows = session.query(json.loads(line), "JSONCompactEachRow").bytes().rstrip().replace(b"\n", b",")
    sys.stdout.buffer.write(b"[" + rows + b"]\n")
    sys.stdout.flush()
