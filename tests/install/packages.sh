#!/bin/bash
# usage, as root: packages.sh DEB_FOLDER
# Installs the packages in a new root of this machine's release, with no checkout, and uses them.
debs=$(realpath "$1")
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

"$here/debian-root.sh" create root "$(sed -n 's/^VERSION_ID="\(.*\)"/\1/p' /etc/os-release)"
mkdir -p root/srv/{debs,tests}
cp "$debs"/*.deb root/srv/debs
rm -f root/srv/debs/*-dbgsym_*
cp -r "$here" root/srv/tests/install
"$here/debian-root.sh" run root /srv/tests/install/packages_in_root.sh /srv/debs \
  "$("$checkout/emu/guest/list-kernels.sh")"
echo "The packages work."
