"""Usage: superset_chart.py <url>. Adds the database through Superset's REST API; prints its tables and a chart's data."""

import sys

import flask_migrate
from superset.app import create_app

app = create_app()
app.config.update(WTF_CSRF_ENABLED=False)
with app.app_context():
    from superset.extensions import appbuilder, security_manager

    flask_migrate.upgrade()
    appbuilder.add_permissions(update_perms=True)
    security_manager.sync_role_definitions()
    security_manager.add_user("admin", "A", "B", "admin@example.com", security_manager.find_role("Admin"), "admin")

client = app.test_client()
headers = {}


def call(path, body=None):
    response = client.open(f"/api/v1/{path}", method="POST" if body else "GET", json=body, headers=headers)
    assert response.status_code < 300, (path, response.text)
    return response.json


token = call("security/login", {"username": "admin", "password": "admin", "provider": "db"})["access_token"]
headers["Authorization"] = f"Bearer {token}"

uri = sys.argv[1].replace("postgres", "postgresql", 1)
database = call("database/", {"database_name": "shop", "sqlalchemy_uri": uri})["id"]
tables = call(f"database/{database}/tables/?q=(schema_name:public)")["result"]
dataset = call("dataset/", {"database": database, "schema": "sales", "table_name": "orders"})["id"]
month = {"columnType": "BASE_AXIS", "expressionType": "SQL", "sqlExpression": "placed", "label": "placed", "timeGrain": "P1M"}
revenue = {"expressionType": "SIMPLE", "aggregate": "SUM", "column": {"column_name": "total"}, "label": "revenue"}
query = {
    "columns": [month, "person_id"],
    "metrics": [revenue],
    "filters": [{"col": "placed", "op": "TEMPORAL_RANGE", "val": "2024-02-01 : 2024-04-01"}],
    "orderby": [[revenue, False]],
}
chart = call("chart/data", {"datasource": {"id": dataset, "type": "table"}, "queries": [query]})
print([table["value"] for table in tables], chart["result"][0]["data"])
