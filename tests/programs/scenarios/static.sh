#!/bin/bash
# A static program, which no preload reaches, uses paths and what a shell hands down to it.
# needs: busybox
# only if: ! ldd "$(command -v busybox)"
# under run needs: a mount
set -euo pipefail

echo one >"$M/f"
busybox cp "$M/f" "$M/g"
busybox mv "$M/g" "$M/h"
cat "$M/h"

echo "the working directory:"
mkdir "$M/d"
cd "$M/d"
busybox pwd
busybox touch made
busybox ls . ..
mv ../d ../renamed
busybox readlink /proc/self/cwd
busybox rm made
ls -A
cd "$M"

echo "one offset:"
{ echo a; busybox echo b; echo c; busybox echo d; } >written
cat written
{ read -r line; echo "$line"; busybox dd bs=2 count=1 status=none; cat; } <written
{ echo e; busybox echo f; echo g; } >>written
busybox cat written

echo "an unlinked file:"
exec 3<>unlinked
rm unlinked
echo first >&3
busybox echo second >&3
echo third >&3
busybox cat /proc/self/fd/3
busybox stat -L -c '%h %s' /proc/self/fd/3
exec 3>&-

echo "a dynamic program that a static one starts:"
{ echo a; busybox sh -c 'echo b; /bin/echo c; echo d; /bin/cat f'; echo e; } >nested
cat nested

echo "changes that follow a lookup:"
for size in 1 5000 2; do
  head -c $size /dev/zero >changing
  busybox stat -c %s changing
  busybox cat changing | wc -c
  rm changing
  busybox test ! -e changing
done
ls
