#!/bin/bash
# Run Windows' Python under Wine, in this checkout: wine.sh FOLDER ARGUMENTS...
# What is missing is first installed into FOLDER, which takes some minutes and 4 GB.
set -euo pipefail
folder=$(realpath -m "$1")
shift
python=$folder/python

refuse() {
    echo "$1" >&2
    exit 1
}

# Earlier versions cannot load pydantic or pyserial.
has_wine_10() {
    [[ $(wine --version 2>/dev/null) =~ ^wine-[1-9][0-9] ]]
}

install_debian() {
    [ "$(id -u)" = 0 ] || refuse "Install Wine 10 or later, or run this as root to fetch Debian 13's."
    [ ! -e "$folder/debian/installed" ] || return 0
    sh scripts/system-packages.sh debootstrap
    echo "Installing Debian 13 and its Wine into $folder/debian"
    debootstrap --variant=minbase trixie "$folder/debian" >/dev/null
    chroot "$folder/debian" apt-get install -y -qq -o Dpkg::Use-Pty=0 --no-install-recommends \
        wine wine64 fonts-dejavu-core fonts-liberation libgl1 libgl1-mesa-dri libglx-mesa0 \
        libxcomposite1 libxcursor1 libxi6 libxinerama1 libxrandr2 libxrender1 >/dev/null
    touch "$folder/debian/installed"
}

windows_path() {
    local path
    path=$(realpath "$1")
    echo "Z:${path//\//\\}"
}

windows_python() {
    # PsychoPy writes in Arial, which every Windows has. This also starts Wine's server, whose
    # output is not wanted: it prints all its objects when a COM port is unplugged.
    "${system[@]}" wine reg add 'HKCU\Software\Wine\Fonts\Replacements' /f /v Arial \
        /d "Liberation Sans" &>/dev/null
    # Python does not start there unless its standard streams are pipes.
    true | python3 tests/devices/com_ports.py "$WINEPREFIX/dosdevices" \
        "${system[@]}" wine "$python/python.exe" "$@" 2>&1 | cat
}

install_python() {
    local wanted
    wanted=$(cksum < pyproject.toml)
    [ "$(cat "$python/installed" 2>/dev/null)" != "$wanted" ] || return 0
    echo "Installing Python for Windows and megbci[test] into $python"
    if [ ! -e "$python/python.exe" ]; then
        command -v micromamba >/dev/null || refuse "Install micromamba, which fetches that Python."
        micromamba create --yes --quiet --prefix "$python" --platform win-64 -c conda-forge python=3.11
    fi
    # Newer releases of Qt need Windows' own ICU library, which Wine 10 lacks.
    "${UV:-.venv/bin/uv}" pip install --quiet --target "$python/Lib/site-packages" \
        --python-platform windows --python-version 3.11 --requirements pyproject.toml --extra test \
        pip editables "PyQt6<6.9" "PyQt6-Qt6<6.9"
    # Windows' pip makes the commands' .exe files, as it does for a user.
    windows_python -m pip install --quiet --no-index --no-deps --no-build-isolation \
        --no-warn-script-location --editable .
    echo "$wanted" > "$python/installed"
}

mkdir -p "$folder"
if has_wine_10; then
    system=(env)
else
    install_debian
    # Only Wine sees Debian's /etc and /usr. All other paths are the same for it as for us.
    swap='mount --bind "$0/etc" /etc && mount --bind "$0/usr" /usr && exec "$@"'
    system=(unshare --mount sh -c "$swap" "$folder/debian")
fi

# Python's own C runtime is used in place of Wine's, and neither .NET nor a browser is fetched.
export WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml="
export LC_ALL=C.UTF-8 XDG_RUNTIME_DIR=$folder
unset TMPDIR  # Debian's Wine aborts on it.
# Temporary files lie under the user's name, so every test meets a space and accents in its paths.
export USER="Zoë Ø"
WINEPATH="$(windows_path "$folder")\\python;$(windows_path "$folder")\\python\\Library\\bin"
PYTHONPATH=$(windows_path .)
export WINEPATH PYTHONPATH
[ -z "${MEGBCI_TEST_DATA:-}" ] || MEGBCI_TEST_DATA=$(windows_path "$MEGBCI_TEST_DATA")

install_python
windows_python "$@"
