#!/bin/bash
# usage, as root: packages.sh RELEASE
# Builds the packages from this checkout in a new root of that Debian. Then it installs them in
# another, which has no checkout and no compiler yet, and uses them.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

release=$1
"$here/debian-root.sh" create root "$release"
cp -a root builder
mkdir builder/srv/mssdfs
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  tar -c -C "$checkout" --null --ignore-failed-read -T - | tar -x -C builder/srv/mssdfs
echo "Building the packages on Debian $release"
quietly "$here/debian-root.sh" run builder sh -ec "
  apt-get update && apt-get install -y --no-install-recommends make
  make -C /srv/mssdfs deb ${JOBS:+JOBS=$JOBS}"
kernels=$("$here/debian-root.sh" run builder /srv/mssdfs/emu/guest/list-kernels.sh)

mkdir -p root/srv/{debs,tests}
cp builder/srv/mssdfs/build/deb/*.deb root/srv/debs
rm -rf --one-file-system builder root/srv/debs/*-dbgsym_*
cp -r "$here" root/srv/tests/install
"$here/debian-root.sh" run root /srv/tests/install/packages_in_root.sh /srv/debs "$kernels"
echo "The packages work on Debian $release."
