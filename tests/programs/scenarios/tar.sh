#!/bin/bash
# An archive's round trip, with links, holes and times.
set -euo pipefail
cd "$M"

mkdir tree out
cp -a /usr/include/linux/netfilter tree
head -c $((2 * SCALE))M <(yes) >tree/large
truncate -s 2M tree/sparse
echo end >>tree/sparse
ln tree/large tree/hard
ln -s /absolute/target tree/soft
mkfifo tree/fifo
find tree -exec touch -hd 2002-03-04 {} +
tar --sort=name -Sczf tree.tgz tree
tar -tvf tree.tgz
tar -C out -xpf tree.tgz
tar -C out -df tree.tgz
find out/tree ! -type d -printf '%p %y %m %n %s %T@ %l\n' | sort
