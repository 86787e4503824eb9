#!/usr/bin/env bash
# Resolve every dependency afresh, and write the versions to constraints.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"${PYTHON:-python3}" -m venv "$scratch"
"$scratch/bin/pip" install --quiet --editable '.[dev]'
{
  echo '# The versions that the tests run with. `make constraints` writes this file.'
  "$scratch/bin/pip" freeze --exclude ommhp
} >constraints.txt
