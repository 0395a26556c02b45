#!/bin/sh
# Build the wheel, install it into a new environment, and run the demo away from the checkout.
set -eu
checkout=$(pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

.venv/bin/python -m build --outdir "$scratch/dist" >/dev/null
.venv/bin/python - "$scratch"/dist/*.whl <<'PYTHON'
import sys, zipfile

names = {name.split("/")[0] for name in zipfile.ZipFile(sys.argv[1]).namelist()}
extra = [name for name in names if name != "megbci_gui" and not name.endswith(".dist-info")]
sys.exit(f"The wheel installs other top-level names: {extra}" if extra else 0)
PYTHON

.venv/bin/python -m venv "$scratch/venv"
cd "$scratch"
"$checkout/.venv/bin/uv" pip install --quiet --python venv/bin/python dist/*.whl ||
    venv/bin/python -m pip install --quiet dist/*.whl
venv/bin/megbci list
# In windows, so that the art is needed too.
xvfb-run -a -s "-screen 0 1920x1200x24 -noreset" venv/bin/megbci demo --no-stay
