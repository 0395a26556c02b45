"""Run the named benchmarks, or all of them, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def main() -> int:
    scripts = (path for path in sorted(FOLDER.glob("[!_]*.py")))
    names = sys.argv[1:] or [p.stem for p in scripts if '== "__main__"' in p.read_text("utf-8")]
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    # Streams stay on this computer.
    environment = {"LSLAPICFG": str(FOLDER.parent / "tests" / "lsl_loopback.cfg"), **os.environ}
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, env=environment, cwd=FOLDER.parent).returncode:
            failed.append(name)
    if failed:
        print(f"\nDid not finish: {', '.join(failed)}")
    return bool(failed)


sys.exit(main())
