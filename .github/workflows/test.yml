name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: 17
      - uses: actions/setup-go@v5
        with:
          go-version-file: test/clients/pgx/go.mod
          cache-dependency-path: test/clients/pgx/go.sum
      - name: Install psql, Maven and the locales
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends postgresql-client maven locales
      # GitHub sets CI=true, so a missing tool fails its tests.
      - run: scripts/test
