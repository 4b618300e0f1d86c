#!/bin/bash
# The file-system stressors, each checking its own results.
# needs: stress-ng
set -euo pipefail
cd "$M"

# Each with its count of operations. Those of the class that use no file in the given directory, or
# that need an ioctl of some other file system, are left out.
stressors=(access:5 chdir:1 chmod:5 chown:10 copy-file:10 dentry:100 dirdeep:10 dirmany:100
  fallocate:2 fcntl:50 filename:20 flock:200 fsize:1 hdd:100 iomix:50 locka:500 lockf:500
  lockofd:500 mknod:20 mmap:1 msync:20 open:100 rename:50 sync-file:2 touch:100 utime:30 xattr:1)
# One operation of these takes seconds.
if ((SCALE > 1)); then stressors+=(dir:300 fpunch:1 link:1 symlink:1); fi
sizes=(--copy-file-bytes 128M --fallocate-bytes 2M --hdd-bytes 2M --iomix-bytes 2M --mmap-bytes 1M
  --mmap-file --msync-bytes 1M --sync-file-bytes 2M --chdir-dirs 64 --dentries 128 --dir-dirs 128
  --open-max 64)
for entry in "${stressors[@]}"; do
  name=${entry%:*}
  # The workers of fcntl share a directory, which the first to end may remove before the other starts.
  workers=2
  if [[ $name == fcntl ]]; then workers=1; fi
  # The limit on time is no failure: the stressor stops early, and checks what it has done.
  log=$(stress-ng "--$name" $workers "--$name-ops" $((2 * ${entry#*:} * SCALE)) --timeout "$SCALE" \
    --verify --temp-path "$M" "${sizes[@]}" 2>&1) || { echo "$log" && exit 1; }
  grep -E '^stress-ng: (fail|error)' <<<"$log" || echo "$name passed"
done
