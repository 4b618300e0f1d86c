#!/bin/bash
# Databases that processes share through mappings, on a service. Each either works or is refused.
# usage: served-databases.sh MSSDFS lmdb|lmdb-beside-[cached-]mount|sqlite
# Exits with 77 if something that it needs is absent.
set -euo pipefail

mssdfs=$(realpath "$1")
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
if ! python3 -c 'import lmdb, sqlite3' || [[ $2 == *mount && ! -w /dev/fuse ]]; then
  echo "skipped: needs python3-lmdb, and for a mount /dev/fuse"
  exit 77
fi

scratch=$(mktemp -d)
service=
clean_up() {
  if [[ -d $scratch/mount ]]; then fusermount3 -quz "$scratch/mount" || true; fi
  if [[ -n $service ]]; then kill "$service" || true; fi
  rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
cd "$scratch"
ulimit -c 0

"$mssdfs" mkfs volume --memory-zone 16M --block-zone 16M >/dev/null
"$mssdfs" serve volume --socket socket &
service=$!
until [[ -S socket ]]; do
  kill -0 "$service"
  sleep 0.01
done
run=("$mssdfs" run socket --)

expect() {
  [[ $2 == "$3" ]] && return
  echo "FAILED: $1: found '$2', expected '$3'"
  exit 1
}

# Adds 20 to a counter, one commit at a time, and prints it. Given a command, it runs that in the
# middle, with the database open, and prints its exit status.
cat >writer.py <<'END'
import lmdb, os, subprocess, sys
env = lmdb.open(sys.argv[1], map_size=1 << 30)
for step in range(20):
    if step == 10 and sys.argv[2:]:
        print(subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL).returncode, end=" ")
    with env.begin(write=True) as txn:
        count = int(txn.get(b"count", b"0")) + 1
        txn.put(b"count", b"%d" % count)
print(count)
END

# The writers race. Whichever succeed must have all their commits in the database.
lmdb() {
  local writers=() commits=20
  for _ in 1 2; do
    "${run[@]}" python3 writer.py /mssd/raced &>/dev/null &
    writers+=($!)
  done
  for writer in "${writers[@]}"; do
    if wait "$writer"; then commits=$((commits + 20)); fi
  done
  expect "commits of racing writers" "$("${run[@]}" python3 writer.py /mssd/raced)" $commits

  expect "a second writer" \
    "$("${run[@]}" python3 writer.py /mssd/db python3 writer.py /mssd/db 2>errors)" "1 20"
  expect "its error" "$(grep -c 'lmdb.*Device or resource busy' errors)" 1
  expect "its cause" "$(grep -c '^mssdfs: .*has a writable shared mapping' errors)" 1
  expect "one after the other" "$("${run[@]}" python3 writer.py /mssd/db)" 40
}

# beside_mount STATUS OPTION...: STATUS is how a refused writer ends there.
beside_mount() {
  mkdir mount
  "$mssdfs" mount socket mount "${@:2}"
  expect "two writers through one mount" "$(python3 writer.py mount/a python3 writer.py mount/a)" "0 40"
  expect "a second writer under run" \
    "$(python3 writer.py mount/b "${run[@]}" python3 writer.py /mssd/b 2>/dev/null)" "1 20"
  expect "a second writer through the mount" \
    "$("${run[@]}" python3 writer.py /mssd/c python3 writer.py mount/c)" "$1 20"
  fusermount3 -u mount
}

lmdb-beside-mount() {
  if ! printf '%s\n' 6.6 "$(uname -r)" | sort -CV; then
    echo "skipped: before Linux 6.6 every mount is as with --page-cache"
    exit 77
  fi
  beside_mount -7 # SIGBUS
}

lmdb-beside-cached-mount() { beside_mount 1 --page-cache; }

# A checkpoint changes the database under a reader's mapping, and does not tell the reader.
sqlite() {
  cat >reader.py <<'END'
import sqlite3, subprocess, sys
def elsewhere(script):
    subprocess.run([sys.executable, "-c", "import sqlite3, sys; sqlite3.connect('/mssd/db').executescript(sys.argv[1])", script], check=True)
db = sqlite3.connect("/mssd/db", isolation_level=None)
db.executescript("""pragma journal_mode=wal; pragma mmap_size=10000000;
    create table t(x); create table u(x); insert into t values('old'); insert into u values(1);
    pragma wal_checkpoint(truncate)""")
elsewhere("update t set x='new'")
db.execute("select * from u").fetchall()
elsewhere("pragma wal_checkpoint")
print(db.execute("select * from t").fetchone()[0])
END
  expect "a row after another's checkpoint" "$("${run[@]}" python3 reader.py)" new
}

"$2"
kill "$service"
wait "$service"
service=
"$mssdfs" fsck volume
