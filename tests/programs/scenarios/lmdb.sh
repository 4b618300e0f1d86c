#!/bin/bash
# Writers and a reader at once, on a mapping far larger than the file.
# needs: python3 mdb_copy
set -euo pipefail
cd "$M"

python3 - <<'END'
import lmdb, os

ROUNDS = 40 * int(os.environ["SCALE"])

def write(env):
    for _ in range(ROUNDS):
        with env.begin(write=True) as txn:
            count = int(txn.get(b"count", b"0")) + 1
            txn.put(b"count", b"%d" % count)
            txn.put(b"%08d" % count, b"%08d" % count * 900)

def read(env):
    for _ in range(ROUNDS * 20):
        with env.begin() as txn:
            count = int(txn.get(b"count", b"0"))
            assert count == 0 or txn.get(b"%08d" % count) == b"%08d" % count * 900

for path, writemap in ("written", False), ("mapped", True):
    lmdb.open(path).close()
    for work in write, write, read:
        if os.fork() == 0:
            # It is never closed. LMDB's last close destroys the shared mutexes, even if
            # another process is waiting to open the database and will not set them up again.
            env = lmdb.open(path, map_size=1 << 30, writemap=writemap)
            work(env)
            os._exit(0)
    print([os.wait()[1] for _ in range(3)])
END
for path in written mapped; do
  mkdir $path-copy
  mdb_copy -c $path $path-copy
  mdb_stat $path-copy | grep Entries
  mdb_dump $path-copy | grep '^ ' | sha256sum
done
