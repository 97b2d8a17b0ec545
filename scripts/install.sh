#!/bin/sh
# Builds the single binary from this checkout and installs it in the folder that the argument names. The default is
# /usr/local/bin if that is writable, and ~/.local/bin otherwise.
set -eu
if [ -w /usr/local/bin ]; then default=/usr/local/bin; else default=$HOME/.local/bin; fi
mkdir -p "${1:-$default}"
folder=$(cd "${1:-$default}" && pwd)
cd "$(dirname "$0")/.."
scripts/prepare
node --import tsx scripts/binary.ts
install -m 755 build/tarndb "$folder/tarndb"
echo "Installed $folder/tarndb"
case ":$PATH:" in
  *":$folder:"*) ;;
  *) echo "That folder is not on your PATH. Add it with: export PATH=\"$folder:\$PATH\"" ;;
esac
