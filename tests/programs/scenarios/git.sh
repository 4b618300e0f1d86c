#!/bin/bash
# A repository's life: commits, a merge, packing and cloning.
# needs: git
set -euo pipefail
cd "$M"

export GIT_{AUTHOR,COMMITTER}_NAME=Tester GIT_{AUTHOR,COMMITTER}_EMAIL=tester@example.org
export GIT_{AUTHOR,COMMITTER}_DATE=2001-02-03T04:05:06Z
git init -q -b main work
cd work
cp -r /usr/include/linux/netfilter_ipv4 headers
ln -s headers link
for round in $(seq $((3 * SCALE))); do
  seq $((round * 1000)) >numbers
  git add .
  git commit -qm "Round $round"
done
git checkout -qb side HEAD~2
git mv headers moved
git commit -qm Move
git checkout -q main
git merge -q --no-edit side
echo change >>numbers
git stash -q
git gc -q
git stash pop -q
git status -s
git clone -q . ../clone
git -C ../clone fsck --strict
git -C ../clone log --format='%H %s'
git config core.filemode
