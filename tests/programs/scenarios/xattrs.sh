#!/bin/bash
# Extended attributes, and the tools that carry them.
# needs: getfattr rsync
set -euo pipefail
cd "$M"

mkdir -p tree/directory
echo bytes >tree/file
setfattr -n user.colour -v blue tree/file tree/directory
setfattr -n user.long -v "$(seq -s , 300)" tree/file
setfattr -n user.brief -v x tree/file
setfattr -x user.brief tree/file
cp -a tree by-cp
rsync -aX tree/ by-rsync
mkdir by-tar
tar --xattrs --acls -C tree -c . | tar --xattrs -C by-tar -x
for copy in tree by-cp by-rsync by-tar; do getfattr -d "$copy/file" "$copy/directory"; done
getfattr -n user.brief tree/file 2>&1 || true
