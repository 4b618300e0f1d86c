#!/bin/bash
# Walking trees: wide, deep, and deleted on the way.
set -euo pipefail
cd "$M"

mkdir wide
(cd wide && seq -f 'file-%g' $((1000 * SCALE)) | xargs touch)
deep=$(printf 'a-rather-long-name/%.0s' {1..40})
mkdir -p "$deep"
echo needle >"$deep/leaf"
ln -s wide link
ln -s nowhere dangling
touch -d 2000-01-01 wide/file-7
touch -d 2001-01-01 marker
find . -printf '%p %y %m %n %d\n' | sort | sha256sum
find . ! -newer marker | sort
find -L . -name file-77 | sort
find . -xtype l
find . -name leaf -execdir cat {} +
grep -rl needle . | wc -c
find wide -name '*[0-4]' -delete
find wide -type f | wc -l
find . -mindepth 1 -delete
ls -A
