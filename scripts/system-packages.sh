#!/bin/sh
# Install the libraries that Qt, OpenGL and sound need, and Xvfb, on Debian or Ubuntu.
set -eu
command -v dpkg-query >/dev/null && command -v apt-get >/dev/null || exit 0

installed() {
    dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'
}

missing=""
for package in xvfb xauth xdotool fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 \
    libgl1-mesa-dri libglib2.0-0 libglu1-mesa libxcb-cursor0 libxcb-icccm4 libxcb-image0 \
    libxcb-keysyms1 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxcb-xkb1 \
    libxkbcommon-x11-0 libportaudio2 "$@"; do
    # Newer releases have renamed some libraries.
    installed "$package" || installed "${package}t64" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ]; then
    as_root=""
elif sudo -n true 2>/dev/null; then
    as_root="sudo"
else
    echo "Windows will not open until these system packages are installed. Run:" >&2
    echo "    sudo apt-get update && sudo apt-get install$missing" >&2
    exit 0
fi
echo "Installing system packages:$missing"
$as_root apt-get update -qq || true  # One dead package source need not stop the others.
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
