#!/usr/bin/env bash
# Installs conda-forge's MySQL, which Debian lacks, into .cache and prints the directory of its programs.
set -euo pipefail
version=${FOODME_TEST_MYSQL_VERSION:-8.4}
target="$(cd "$(dirname "$0")/../.." && pwd)/.cache/mysql-$version"
if [[ ! -x $target/bin/mysqld ]]; then
  micromamba create --quiet --yes --prefix "$target" --override-channels --channel conda-forge "mysql-server=$version" >&2
fi
echo "$target/bin"
