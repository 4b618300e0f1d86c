#!/bin/bash
# Checks that two routes to one volume agree, or that the second is refused with an error.
# usage: routes.sh MSSDFS run|mount run|mount CASE...
#
# Each route is a command or a mount of its own. The cases are in routes/cases.py. With `kernel` for
# both routes, they run on the kernel's file system, which shows that they ask for no more than Linux
# gives. Exits with 77 if something that it needs is absent.
set -euo pipefail

here=$(dirname "$(realpath "$0")")
mssdfs=$(realpath "$(command -v "$1")")
first=$2
second=$3
shift 3
export PATH=/usr/sbin:/usr/bin:/sbin:/bin

skip() {
  echo "skipped: $*"
  exit 77
}

case $first+$second in
  kernel+kernel) ;;
  mount+mount) [[ -w /dev/fuse ]] || skip "a mount needs /dev/fuse" ;;
  run+run | run+mount | mount+run)
    "$here/can-mount-under-run.sh" || skip "a mount under run needs /dev/fuse and namespaces"
    ;;
  *) echo "routes.sh: unknown routes '$first' and '$second'" >&2 && exit 2 ;;
esac
command -v python3 >/dev/null || skip "the cases need python3"

scratch=$(mktemp -d)
memory=$(mktemp -d -p /dev/shm)
clean_up() {
  for point in "$scratch"/route-*/at; do fusermount3 -quz "$point" 2>/dev/null || true; done
  rm -rf --one-file-system "$scratch" "$memory"
}
trap clean_up EXIT
cd "$scratch"
ulimit -c 0

status=0
for case; do
  "$mssdfs" mkfs volume --force --memory-zone 16M --block-zone 192M \
    --memory-path "$memory/memory" >/dev/null
  python3 -B "$here/routes/cases.py" "$mssdfs" "$first" "$second" "$case" || status=1
  "$mssdfs" fsck volume >report || { cat report && status=1; }
done
((status == 0))
