#!/bin/sh
# Builds the single binary from this checkout and puts it in a folder: the argument, /usr/local/bin or ~/.local/bin.
set -eu
if [ -w /usr/local/bin ]; then usual=/usr/local/bin; else usual=$HOME/.local/bin; fi
mkdir -p "${1:-$usual}"
folder=$(cd "${1:-$usual}" && pwd)
cd "$(dirname "$0")/.."
scripts/prepare
node --import tsx scripts/binary.ts
install -m 755 build/tarndb "$folder/tarndb"
echo "Installed $folder/tarndb"
case ":$PATH:" in
  *":$folder:"*) ;;
  *) echo "That folder is not on your PATH. Add it with: export PATH=\"$folder:\$PATH\"" ;;
esac
