#!/bin/bash
# RocksDB fills, compacts and reopens a database, and finds every key.
# needs: db_bench ldb
set -euo pipefail
cd "$M"

bench() {
  db_bench --db="$M/db" --num=$((8000 * SCALE)) --seed=1 --write_buffer_size=200000 \
    --compression_type=none "$@" >log 2>&1 || { tail log && return 1; }
  grep -aoE '[0-9]+ of [0-9]+ found' log
}
bench --benchmarks=fillseq,overwrite,compact,readrandom
bench --benchmarks=readseq,readrandom --use_existing_db --mmap_read
bench --benchmarks=overwrite,readrandom --use_existing_db --sync --writes=$((100 * SCALE))
ldb --db="$M/db" checkconsistency
ldb --db="$M/db" scan --hex | sha256sum
