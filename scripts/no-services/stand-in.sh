#!/bin/bash
# Stands in for the commands with which a package enables and starts its service, by the links
# beside it. `install-packages.sh --no-services` puts this folder first in dpkg's PATH.
set -euo pipefail

[[ ${0##*/} == deb-systemd-helper ]] || exit 0
# The unit is recorded as known and not enabled, so that an upgrade leaves it so.
exec /usr/bin/deb-systemd-helper "${@/#enable/update-state}"
