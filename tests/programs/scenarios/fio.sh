#!/bin/bash
# Several jobs write at random and verify, through calls and through mappings.
# needs: fio
set -euo pipefail
cd "$M"

# The fifth field of the terse report is the job's error, and the sixth and 47th count its KiB.
verify() {
  fio --name=job --directory="$M" --numjobs=3 --size=$((10 * SCALE))M --rw=randwrite --minimal \
    --verify=crc32c --verify_fatal=1 --verify_state_save=0 "$@" | cut -d ';' -f 5,6,47
}
verify --ioengine=psync --bs=16k --fsync=64
verify --ioengine=psync --bs=16k --verify_only
rm job.*
verify --ioengine=psync --bsrange=1k-200k --bs_unaligned --fallocate=none --size=$((4 * SCALE))M
rm job.*
verify --ioengine=mmap --bs=16k --end_fsync=1
verify --ioengine=psync --bs=16k --verify_only
rm job.*
verify --ioengine=psync --bs=64k --filename=shared --size=$((2 * SCALE))M \
  --offset_increment=$((2 * SCALE))M --thread
