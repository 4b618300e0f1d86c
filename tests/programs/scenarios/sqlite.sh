#!/bin/bash
# Three writers at once, with each kind of journal, and through a mapping.
# needs: sqlite3
set -euo pipefail
cd "$M"

for journal in delete truncate wal; do
  sqlite3 $journal.db "pragma journal_mode=$journal; create table t(writer, n, filler)"
  writers=()
  for writer in 1 2 3; do
    {
      echo "pragma synchronous=full; pragma mmap_size=$(((writer - 1) * 100000000));"
      echo "pragma journal_mode=$journal;"
      seq -f "insert into t values($writer, %g, randomblob(3000));" $((30 * SCALE))
    } | sqlite3 -bail -cmd '.timeout 200000' $journal.db >/dev/null &
    writers+=($!)
  done
  for writer in "${writers[@]}"; do wait "$writer"; done
  sqlite3 $journal.db 'delete from t where n % 3 = 0; create index i on t(n); vacuum;
    select writer, count(*), sum(n) from t group by writer; pragma integrity_check'
done
ls
