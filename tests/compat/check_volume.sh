#!/bin/bash
# usage: check_volume.sh ARCHIVE [KERNEL]
# Opens a kept volume whole, as it is and upgraded: on the host, or upgraded on the driver.
# The programs are those on PATH.
set -euo pipefail

archive=$1
volume=$(mktemp -d -p /dev/shm)
trap 'rm -rf "$volume"' EXIT
manifest=${archive%.tar.xz}.manifest

unpack() {
  tar -C "$volume" -xJf "$archive"
  mssdfs fsck "$volume"
}

unpack
if [[ $# -eq 1 ]]; then
  compat_open_volume "$volume" | diff -u "$manifest" -
  mssdfs fsck "$volume"
  unpack
  mssdfs upgrade "$volume"
  mssdfs fsck "$volume"
  compat_open_volume "$volume" | diff -u "$manifest" -
else
  # One boot, since it is slow. The module recovers the volume as it is, and then upgrades it.
  mssdfs vm "$volume" --kernel "$2" --clean-log -- \
    sh -c 'mssdfs upgrade /dev/mssd0 >&2 && compat_open_volume /dev/mssd0' | diff -u "$manifest" -
fi
mssdfs fsck "$volume"
