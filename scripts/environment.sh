#!/bin/sh
# Make the environment $2, and install the project with the extra $1. PYTHON picks the Python.
set -eu
extra=$1
venv=$2
stamp="$venv/installed-$extra"
wanted="$(pwd) $(cksum < pyproject.toml)"
[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))' 2>/dev/null
}

find_python() {
    for candidate in ${PYTHON:-python3.12 python3.11 python3 python "$HOME"/.pyenv/versions/3.1[12]*/bin/python}; do
        if suitable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    command -v uv >/dev/null && uv python find '>=3.11,<3.13' 2>/dev/null && return
    echo "megbci needs Python 3.11 or 3.12, because PsychoPy does, and found neither." >&2
    echo "Install one (for example with: uv python install 3.12), or name it: make PYTHON=/path/to/python" >&2
    return 1
}

if ! { suitable "$venv/bin/python" && "$venv/bin/python" -m pip --version >/dev/null 2>&1; }; then
    python=$(find_python)
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        sh scripts/system-packages.sh "$("$python" -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')"
    fi
    "$python" -m venv --clear "$venv"
fi

echo "Installing megbci[$extra] into $venv"
# uv takes a fraction of pip's time, but only pip knows of a mirror in pip's configuration.
{
    "$venv/bin/python" -m pip install --quiet uv &&
        "$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv/bin/python" --editable ".[$extra]"
} || "$venv/bin/python" -m pip install --quiet --editable ".[$extra]"
echo "$wanted" > "$stamp"
