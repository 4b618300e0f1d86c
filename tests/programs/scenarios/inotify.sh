#!/bin/bash
# A watcher of a directory and of a file in it hears what dynamic and static programs do there.
# needs: python3 busybox
# only if: ! ldd "$(command -v busybox)"
# under run needs: a mount
set -euo pipefail
PYTHONPATH=$(dirname "$0")/../routes
export PYTHONPATH
cd "$M"

python3 -B - <<'END'
import os, subprocess
from watcher import CHANGES, Watcher

for kind, shell in ("dynamic", ["bash"]), ("static", ["busybox", "sh"]):
    os.mkdir(kind)
    open(f"{kind}/watched", "w").close()
    watcher = Watcher(kind)
    for number, (change, _) in enumerate(CHANGES):
        subprocess.run([*shell, "-ec", f"{change}; mkdir mark{number}"], cwd=kind, check=True)
        print(kind, change, watcher.events_before(f"mark{number}"), sep=": ")
END
