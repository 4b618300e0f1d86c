#!/bin/bash
# The body of the scenarios for fio's asynchronous engines.
# usage: fio-asynchronous.sh ENGINE
set -euo pipefail
cd "$M"

# The jobs run one after another. Each pair has a pattern of its own, so that old bytes do not pass.
# The fifth field of the terse report is the job's error, and the sixth and 47th count its KiB.
fio --minimal --filename="$M/file" --size=$((2 * SCALE))M --bs=16k --stonewall --invalidate=0 \
  --verify=pattern --verify_fatal=1 --verify_state_save=0 \
  --name=write --ioengine="$1" --iodepth=8 --rw=randwrite --verify_pattern='"a"%o' --fsync=32 \
  --name=read-plainly --ioengine=psync --rw=read --verify_pattern='"a"%o' \
  --name=write-plainly --ioengine=psync --rw=randwrite --verify_pattern='"b"%o' --do_verify=0 \
  --name=read --ioengine="$1" --iodepth=8 --rw=randread --verify_pattern='"b"%o' |
  cut -d ';' -f 3,5,6,47
