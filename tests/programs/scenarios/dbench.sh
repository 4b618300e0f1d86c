#!/bin/bash
# A file server's load, which checks the result of every call.
# needs: dbench
set -euo pipefail
cd "$M"

log=$(mktemp)
trap 'rm "$log"' EXIT
# It reports a failure to make its semaphore whenever that gets the id 0.
dbench --directory="$M" --timelimit=$((SCALE + 1)) --xattr 3 >"$log" || { tail "$log" && exit 1; }
grep -c '^Throughput' "$log"
grep -iE 'error|fail' "$log" | grep -v 'barrier semaphore' || true
