#!/usr/bin/env bash
# Installs polhode into a clean environment outside the checkout, and uses it there as a newcomer would.
# That includes every example of the manual.
# With no argument it installs a freshly built wheel; with "git", this repository's last commit by pip.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$root/.venv/bin/python" -m venv env
uv=$root/.venv/bin/uv
"$uv" build --quiet --wheel --out-dir . "$root"
if [ "${1:-wheel}" = git ]; then
    env/bin/pip install --quiet "polhode[embedded] @ git+file://localhost$root"
else
    "$uv" pip install --quiet --compile-bytecode --python env/bin/python \
        --constraint "$root/requirements.lock" "$(echo ./*.whl)[embedded]"
fi

# As on a machine with no servers of its own. This migrates a new catalogue too.
env/bin/polhode demo --set service.programs=embedded --set preprocess.interval_s=300 --out demo
(cd "$root" && .venv/bin/python -m tests.manual.run --folder "$work" --jobs "${JOBS:-2}")
echo "The installed product works."
