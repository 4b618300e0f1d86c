#!/bin/bash
# usage, as root: fresh.sh RELEASE MAKE_ARGUMENT...
# Clones the last commit into a new Debian root that has only make and git, and runs make there.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

release=$1
shift
"$here/debian-root.sh" create root "$release" make git
git clone --quiet --bare --no-local "$checkout" root/srv/mssdfs.git
# Not under /root, which the tests that become another user could not reach.
"$here/debian-root.sh" run root git clone --quiet file:///srv/mssdfs.git /srv/mssdfs
# shellcheck disable=SC2016  # the root's shell expands it
"$here/debian-root.sh" run root sh -ec '
  cd /srv/mssdfs
  make "$@"
  make guest
  PATH=$PWD/build/bin:$PATH tests/install/main_job.sh' sh "$@"
echo "make $* works in a fresh Debian $release."
