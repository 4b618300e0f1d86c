#!/bin/bash
# Snapshots and clones, as an operator uses them.
# usage: snapshots.sh MSSDFS run|mount|serve
# shellcheck disable=SC2016 # The inner shells expand their own scripts.
set -euo pipefail

mssdfs=$(realpath "$(command -v "$1")")
[[ $2 != mount || -w /dev/fuse ]] || {
  echo "skipped: a mount needs /dev/fuse"
  exit 77
}
scratch=$(mktemp -d)
memory=$(mktemp -u -p /dev/shm)
started=()
clean_up() {
  for directory in "$scratch"/at*; do fusermount3 -quz "$directory" 2>/dev/null || true; done
  kill "${started[@]}" 2>/dev/null || true
  rm -rf --one-file-system "$scratch" "$memory"
}
trap clean_up EXIT
cd "$scratch"

fail() {
  echo "FAILED: $*"
  exit 1
}
# usage: refused WORDS COMMAND...
refused() {
  local said
  ! said=$("${@:2}" 2>&1) || fail "${*:2} succeeds"
  [[ $said == *"$1"* ]] || fail "${*:2} says: $said"
}
free_flash() {
  "$mssdfs" info "$1" --json | python3 -c 'import json, sys; print(json.load(sys.stdin)["block_zone"]["free_bytes"])'
}
# usage: shares VOL COMMAND...
shares() {
  local before
  before=$(free_flash "$1")
  "${@:2}"
  (($(free_flash "$1") > before - 1000000)) || fail "${*:2} has copied the flash"
}
serve() {
  "$mssdfs" serve "$1" --socket "$2" &
  started+=($!)
  until [[ -S $2 ]]; do
    kill -0 $!
    sleep 0.01
  done
}

"$mssdfs" mkfs vol --memory-zone 16M --block-zone 128M --memory-path "$memory" --split 64K >/dev/null
head -c 5000000 /dev/urandom >data
"$mssdfs" run vol -- dd if=data of=/mssd/data bs=1M status=none
copy_range='import os, sys
source, target = os.open(sys.argv[1], os.O_RDONLY), os.open(sys.argv[2], os.O_WRONLY | os.O_CREAT)
while os.copy_file_range(source, target, 1 << 30): pass'

by_run() {
  shares vol "$mssdfs" run vol -- cp --reflink=always /mssd/data /mssd/clone
  shares vol "$mssdfs" run vol -- /usr/bin/python3 -c "$copy_range" /mssd/data /mssd/range
  "$mssdfs" run vol -- sh -c 'cmp data /mssd/clone && cmp data /mssd/range'

  # Each transaction moves money, so the sum is 0 at every instant.
  "$mssdfs" run vol -- sqlite3 /mssd/db 'pragma journal_mode=wal; create table t(amount, filler)' >/dev/null
  { yes 'begin; insert into t values(7, randomblob(300)); insert into t values(-7, 0);
     delete from t where rowid <= last_insert_rowid() - 4000; commit;' || true; } |
    "$mssdfs" run vol -- sqlite3 /mssd/db &
  started+=($!)
  for name in 1 2 3; do
    sleep "0.$((RANDOM % 3))$((RANDOM % 10))"
    "$mssdfs" snapshot create vol $name >/dev/null
    mkdir $name
    "$mssdfs" run vol@$name -- sh -c 'cd /mssd && tar c . </mssd/data' | tar x -C $name
    cp $name/db $name/unopened
    [[ $(sqlite3 $name/db 'pragma integrity_check; select total(amount) from t') == $'ok\n0.0' ]] ||
      fail "the database of snapshot $name is not consistent"
    cmp data $name/clone
  done
  (($(sqlite3 3/db 'select count(*) from t') > 0)) || fail "the database was idle"
  refused 'Read-only file system' "$mssdfs" run vol@1 -- touch /mssd/new
  refused 'in use' "$mssdfs" run vol@1 -- "$mssdfs" snapshot delete vol 1
  refused 'already' "$mssdfs" snapshot create vol 1
  "$mssdfs" fsck vol@2
  "$mssdfs" info vol@2 >/dev/null
  kill $!
  wait || true

  rm "$memory"
  refused 'memory zone is gone' "$mssdfs" info vol
  refused 'mssdfs snapshot rollback vol 3' "$mssdfs" fsck vol
  "$mssdfs" snapshot list vol --json | grep -c '"own_bytes"' | grep -qx 3
  "$mssdfs" snapshot rollback vol 2
  "$mssdfs" run vol -- cmp /mssd/db 2/unopened
}

by_mount() {
  mkdir at at-snapshot
  "$mssdfs" mount vol at
  shares vol /usr/bin/python3 -c "$copy_range" at/data at/range
  "$mssdfs" snapshot create vol s
  rm at/data at/range
  "$mssdfs" mount vol@s at-snapshot
  cmp data at-snapshot/range
  refused 'Read-only file system' touch at-snapshot/new
  fusermount3 -u at
  fusermount3 -u at-snapshot
}

by_serve() {
  serve vol socket
  shares socket "$mssdfs" run socket -- cp --reflink=always /mssd/data /mssd/clone
  "$mssdfs" snapshot create socket s
  "$mssdfs" run socket -- rm /mssd/data /mssd/clone
  "$mssdfs" snapshot list socket | grep -q '^s .* 4\.[89] MiB$'
  "$mssdfs" run vol@s -- cmp data /mssd/clone
  serve vol@s snapshot-socket
  "$mssdfs" run snapshot-socket -- cmp data /mssd/clone
  refused 'Read-only file system' "$mssdfs" run snapshot-socket -- rm /mssd/clone
  refused 'in use' "$mssdfs" snapshot delete socket s
  kill "${started[@]}"
  wait
}

case $2 in
  run) by_run ;;
  mount) by_mount ;;
  *) by_serve ;;
esac
"$mssdfs" fsck vol
