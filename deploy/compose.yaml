# Runs a repeating sync and a server that share one volume. Start them with:
# PG_DATABASE_URL=postgres://... TARNDB_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: tarndb

services:
  sync:
    build: ..
    command: [sync]
    environment:
      PG_DATABASE_URL: ${PG_DATABASE_URL:?the database to copy}
      PG_SYNC_INTERVAL: ${PG_SYNC_INTERVAL:-15m}
    volumes: [replica:/data]
    restart: unless-stopped

  server:
    build: ..
    command: [start]
    environment:
      TARNDB_PASSWORD: ${TARNDB_PASSWORD:?the password for clients}
      TARNDB_HTTP_PORT: "9090"
    ports: ["54321:54321"]
    volumes: [replica:/data]
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9090/readyz').then((reply) => process.exit(+!reply.ok))"]
      start_period: 1m
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  replica:
