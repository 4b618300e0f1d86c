#!/bin/bash
# Copies in, updates in place and by renaming, and copies out.
# needs: rsync
set -euo pipefail
cd "$M"

outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT
rsync -a /usr/include/asm-generic/ source
seq $((200000 * SCALE)) >source/numbers
ln source/numbers source/hard
ln -s numbers source/soft
rsync -aH source/ mirror
echo more >>source/numbers
rm source/errno.h
rsync -aH --delete --inplace --no-whole-file source/ mirror
sed -i s/define/DEFINE/ source/fcntl.h
rsync -aHc --no-whole-file --out-format=%n --include=fcntl.h --exclude='*' source/ mirror | grep fcntl
rsync -aH mirror/ "$outside"
diff -r source "$outside"
stat -c %h mirror/hard
