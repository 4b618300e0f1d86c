#!/bin/bash
# The everyday tools, with their errors.
set -euo pipefail
cd "$M"

fails() { if "$@" 2>&1; then return 1; fi; }

mkdir -p a/b/c 'with space'
seq 100000 >a/numbers
split -n l/4 a/numbers a/b/part
cat a/b/part* | cmp - a/numbers
sort -rn -S 100K -T a/b a/numbers | sha256sum
tac a/numbers | sed -n 1,2p
tail -n 2 a/numbers
echo both | tee one two >/dev/null
ln one hard
ln -s ../../../one a/b/c/soft
realpath a/b/c/soft
readlink -f a/b/c/../c/soft
install -D -m 750 /bin/true bin/true
bin/true
touch -d '2001-02-03 04:05:06.789' one
chmod 4751 two
stat -c '%n %F %a %h %s' one two hard a/b/c/soft
stat -c %y hard

cp -a a copy
cp --preserve=all one kept
stat -c %y kept
mv -b two kept
mv -n one kept
mv copy 'with space'
diff -r --no-dereference a 'with space/copy'
# shellcheck disable=SC2012  # ls is the subject
ls -lAR --time-style=+ a | awk '/^[-l]/ { print $1, $2, $5, $6, $7, $8 }'
du -b a/numbers

truncate -s 1G sparse
dd if=a/numbers of=sparse bs=4097 seek=1000 conv=notrunc,fsync status=none
cp --sparse=auto sparse sparse-copy
(($(stat -c %b sparse-copy) < 4096))
cmp -n 8M sparse sparse-copy
fallocate -l 1M allocated
fallocate -p -o 5000 -l 70000 a/numbers
cksum allocated a/numbers
shred -un 1 allocated
sync one .

mkfifo fifo
echo 'through a FIFO' >fifo &
cat fifo
wait
stat -c %F fifo
temporary=$(mktemp -p .)
rm "$temporary"
echo 'to the descriptor' >by-number
exec 3<by-number
cat /dev/fd/3
(echo 'to standard output' >/dev/stdout) >by-name
cat by-name

fails mkdir a
fails rmdir a
fails ln a linked
fails cat a
fails cat one/x
fails mv a a/b
fails rm missing
mkdir gone
(cd gone && rmdir ../gone && ls -A && fails touch file)
rm -r a 'with space'
ls -A
