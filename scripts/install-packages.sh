#!/bin/bash
# Installs the packages of the named groups of packages.txt that are missing.
# With --no-services, their services are neither started nor enabled.
set -euo pipefail

list=$(dirname "$0")/packages.txt

fail() {
  echo "install-packages: $*" >&2
  exit 1
}

options=()
if [[ ${1:-} == --no-services ]]; then
  options=(-o "DPkg::Path=$(realpath "$(dirname "$0")")/no-services:/usr/sbin:/usr/bin:/sbin:/bin")
  shift
fi
[[ $# -gt 0 ]] || fail "usage: $0 [--no-services] GROUP..."
wanted=()
for group; do
  mapfile -t names < <(awk -v group="$group" '$1 == group { for (i = 2; i <= NF; i++) print $i }' "$list")
  [[ ${#names[@]} -gt 0 ]] || fail "$list has no group '$group'"
  wanted+=("${names[@]}")
done

if ! command -v dpkg-query >/dev/null; then
  echo "install-packages: this is not Debian; make sure of the equivalents of: ${wanted[*]}" >&2
  exit 0
fi

# A renamed package provides its old name, as Debian 13's libelf1t64 does libelf1.
installed=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' |
  sed -n 's/([^)]*)//g; s/^installed //p' | tr ',\n' ' ')
missing=()
for name in "${wanted[@]}"; do
  [[ $name != linux-image-* ]] || fail "$list names $name, which would change /boot"
  [[ " $installed" == *" $name "* ]] || missing+=("$name")
done
[[ ${#missing[@]} -gt 0 ]] || exit 0

by_hand="as root, run: apt-get update && apt-get install --no-install-recommends ${missing[*]}"
apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 "${options[@]}")
if [[ $EUID -ne 0 ]]; then
  command -v sudo >/dev/null || fail "packages are missing and there is no sudo; $by_hand"
  apt=(sudo "${apt[@]}")
fi

echo "Installing missing packages: ${missing[*]}" >&2
# One unreachable source fails the update, though the others may have all that is needed.
"${apt[@]}" update >&2 || echo "install-packages: apt-get update failed; trying the old lists" >&2
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null ||
  fail "could not install the packages; $by_hand"
