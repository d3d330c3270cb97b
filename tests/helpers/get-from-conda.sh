#!/usr/bin/env bash
# Installs a server that Debian lacks from conda-forge, such as `postgresql=18`, and prints the directory of its programs.
set -euo pipefail
# Postgres does not run as root, and a clone under root's home is closed to other users.
if ((EUID == 0)); then cache=/var/cache/foodme-tests; else cache="$(cd "$(dirname "$0")/../.." && pwd)/.cache"; fi
target=$cache/${1/=/-}
if [[ ! -f $target/complete ]]; then
  micromamba create --quiet --yes --prefix "$target" --override-channels --channel conda-forge "$1" >&2
  touch "$target/complete"
fi
echo "$target/bin"
