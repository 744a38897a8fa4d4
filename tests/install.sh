#!/usr/bin/env bash
# Install heatshift in a new environment, from its `wheel` or from `git`, and use it from elsewhere.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
folder="$(mktemp -d)"
trap 'rm -rf "$folder"' EXIT
cd "$folder"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export XDG_CACHE_HOME="$folder/cache"

"${PYTHON:-python3}" -m venv env
PATH="$folder/env/bin:$PATH"
source="git+file://$checkout"
if [ "$1" = wheel ]; then
    pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
    source="$(echo dist/heatshift-*.whl)"
fi
pip install --quiet --no-compile --constraint "$checkout/constraints.txt" "$source"

heatshift init house.toml
heatshift simulate house.toml --days 1 --out out >/dev/null
grep -q "Standard House" out/report.html
heatshift simulate family-home --days 1 --no-baseline --json | grep '"hot_water_kwh": [1-9]'
heatshift study district village-1 --days 1 --jobs 1 --json | grep '"value_pct"'
{ heatshift demo 2>&1 || true; } | grep -F 'pip install "heatshift[bridge]"'
echo "The install from $1 works."
