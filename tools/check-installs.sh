#!/usr/bin/env bash
# Install the last commit as users would, outside the checkout, and run the demo from each install.
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_DISABLE_PIP_VERSION_CHECK=1

run_demo() {
  echo "== $1"
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/pip" install --quiet "$2"
  time "$1/bin/ommhp" demo
}

run_demo git "git+file://$repository"
git/bin/pip wheel --quiet --no-deps --wheel-dir dist "git+file://$repository"
run_demo wheel dist/*.whl
