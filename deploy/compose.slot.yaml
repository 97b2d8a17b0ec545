# Makes the sync of compose.yaml follow a replication slot, a second or two behind the source. Start both with:
# docker compose -f deploy/compose.yaml -f deploy/compose.slot.yaml up --build
# A slot that nobody reads fills the source's disk. When you stop for good, remove it with the same two files and:
# docker compose ... run --rm sync drop-slot
services:
  sync:
    environment:
      PG_REPLICATION_SLOT: ${PG_REPLICATION_SLOT:-tarndb}
      PG_SYNC_INTERVAL: ${PG_SYNC_INTERVAL:-1s}
