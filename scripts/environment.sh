# Sourced by the other scripts. `use_environment EXTRAS` makes or updates .venv and puts it on the path.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local venv="$root/.venv" extras=$1
    local stamp="$venv/installed-$extras"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Setting up $venv; this happens once." >&2
        if command -v uv >/dev/null; then
            [ -x "$venv/bin/python" ] || uv venv --quiet --seed --python '>=3.11,<3.14' "$venv" >&2
            uv pip install --quiet --python "$venv/bin/python" --editable "$root[$extras]" >&2
        else
            [ -x "$venv/bin/pip" ] || "$(suitable_python)" -m venv "$venv" >&2
            "$venv/bin/pip" install --quiet --disable-pip-version-check --editable "$root[$extras]" >&2
        fi
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}

suitable_python() {
    for candidate in python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "streamvr needs Python 3.11 or later, and none is on the path." >&2
    echo false
}
