#!/usr/bin/env bash
# Install the project as users do, outside the checkout, and run it there. Run `make` first.
set -euo pipefail
unset NUMBA_CACHE_DIR  # The cache is checked in its usual places.
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

# Build from a copy, so that leftovers of an earlier build cannot get into the wheel.
mkdir "$work/source"
(cd "$checkout" && git ls-files -z --cached --others --exclude-standard |
    tar --null --ignore-failed-read -T - -cf -) | tar -xf - -C "$work/source"
cd "$work"
"$checkout/.venv/bin/python" -m venv venv
pip() { venv/bin/python -m pip --disable-pip-version-check --quiet "$@"; }
install() { pip install --constraint "$checkout/constraints.txt" "$@"; }
quick_training() { venv/bin/aoip train --steps 8192 --checkpoints 2 "$@"; }
random_access() { venv/bin/python -c 'import aoip_gym; aoip_gym.parallel_env("equal-10").reset()'; }
# asks_for EXTRA COMMAND: the command fails, and names the extra to install.
asks_for() { ! "${@:2}" 2>message && grep -F "aoip-gym[$1]" message; }
pip wheel --no-deps --wheel-dir dist ./source
wheel=$(echo "$work"/dist/*.whl)

echo "== The wheel, without extras"
install "$wheel"
site=$(venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
test ! -e "$site/agents" && test ! -e "$site/baselines" || exit 1
test -f "$site/aoip_gym/py.typed"
asks_for train quick_training
asks_for access random_access
asks_for cluster venv/bin/aoip sweep --network mixed-4 --scheduler tcp://127.0.0.1:8786

echo "== In a folder that cannot be written"
# A file in the cache's place stops root too, whom permissions do not.
rm -rf "$site/aoip_gym/__pycache__" && touch "$site/aoip_gym/__pycache__"
chmod -R a-w "$site/aoip_gym"
XDG_CACHE_HOME="$work/cache" venv/bin/aoip evaluate --agent pretrained --policy max-weight
test -n "$(find "$work/cache" -name '*.entry')"
chmod -R u+w "$site/aoip_gym" && rm "$site/aoip_gym/__pycache__"

echo "== The wheel, with extras"
install "${wheel}[train,access,cluster]" import-linter mypy
quick_training
random_access
venv/bin/lint-imports "$checkout/pyproject.toml" --no-cache
venv/bin/mypy --config-file "$checkout/pyproject.toml" -p aoip_gym
venv/bin/mypy --config-file "$checkout/pyproject.toml" source/train.py source/scripts

echo "== From git"
pip uninstall --yes aoip-gym
install "git+file://$checkout"
venv/bin/aoip evaluate --policy max-weight
quick_training
random_access
