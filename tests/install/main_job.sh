#!/bin/bash
# What the README has a newcomer do, with the `mssdfs` on PATH.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

mssdfs mkfs vol --memory-zone 128M --block-zone 256M --memory-path /dev/shm/"${scratch##*/}"
trap 'rm -rf --one-file-system "$scratch" /dev/shm/"${scratch##*/}"' EXIT
mssdfs ycsb vol --sync --on mssdfs,memenv -p recordcount=5000 -p operationcount=2000
mssdfs run vol -- cp -r /usr/share/common-licenses /mssd/
mssdfs run vol -- diff -r /usr/share/common-licenses /mssd/common-licenses
mssdfs run vol --no-mount -- diff -r /usr/share/common-licenses /mssd/common-licenses
mssdfs bench preload --quick --repeats 1
expect 'vol: clean' mssdfs fsck vol
mssdfs vm vol --clean-log -- sh -ec '
  mssdfs run /dev/mssd0 -- diff -r /usr/share/common-licenses /mssd/common-licenses
  mssdfs run /dev/mssd0 -- sh -c "echo from the guest >/mssd/note"
  mssdfs ycsb /dev/mssd0 --sync --workloads a --on mssdfs -p recordcount=500 -p operationcount=200
  command -v mssdfs-peer
  command -v mssdfs-peer-tracer'
expect 'from the guest' mssdfs run vol -- cat /mssd/note
expect 'vol: clean' mssdfs fsck vol
