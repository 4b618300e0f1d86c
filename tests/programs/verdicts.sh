#!/bin/bash
# Checks that compare.sh passes only what succeeds on the kernel and does the same on a volume.
# usage: verdicts.sh MSSDFS
set -euo pipefail

compare=$(dirname "$(realpath "$0")")/compare.sh
mssdfs=$1
MSSDFS_SAMPLES=$(mktemp)
export MSSDFS_SAMPLES
trap 'rm "$MSSDFS_SAMPLES"' EXIT

# expect STATUS TEXT SAMPLE
expect() {
  local status=0 output
  printf 'sample\t%s\n' "$3" >"$MSSDFS_SAMPLES"
  output=$("$compare" "$mssdfs" run samples 2>&1) || status=$?
  [[ $status == "$1" && $output == *"$2"* ]] && return
  printf '%s: wanted status %s and "%s", but got status %s and:\n%s\n' \
    "$3" "$1" "$2" "$status" "$output"
  exit 1
}

expect 0 'same: sample' "echo text >\$M/f; cat \$M/f"
expect 1 'DIFFERENT: sample' "stat -f -c %t \$M"
expect 1 'BROKEN: sample' "cat \$M/absent"
expect 77 'skipped: sample needs no-such-program' 'no-such-program | cat; echo done'
