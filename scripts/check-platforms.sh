#!/bin/sh
# Resolve each platform's install from wheels alone, which shows that it needs no compiler.
# esprima, which PsychoPy needs, comes only as source, but is pure Python.
set -eu
export MACOSX_DEPLOYMENT_TARGET=14.0
for target in x86_64-manylinux_2_34:3.11 x86_64-manylinux_2_34:3.12 aarch64-apple-darwin:3.12 \
    x86_64-apple-darwin:3.12 x86_64-pc-windows-msvc:3.11; do
    .venv/bin/uv pip compile pyproject.toml --quiet --only-binary :all: --no-binary esprima \
        --python-platform "${target%:*}" --python-version "${target#*:}" >/dev/null
    echo "$target: resolved from wheels"
done
