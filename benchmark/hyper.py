"""Reads a JSON string of SQL from each line of its input, and writes Hyper's rows as a line of JSON."""

import json
import sys

from tableauhyperapi import Connection, CreateMode, HyperProcess, Telemetry

with (
    HyperProcess(Telemetry.DO_NOT_SEND_USAGE_DATA_TO_TABLEAU, parameters={"log_config": ""}) as hyper,
    Connection(hyper.endpoint, sys.argv[1], CreateMode.CREATE_AND_REPLACE) as connection,
):
    for line in sys.stdin:
        print(json.dumps(connection.execute_list_query(json.loads(line)), default=str), flush=True)
