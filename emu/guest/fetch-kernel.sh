#!/bin/bash
# Usage: fetch-kernel.sh SERIES DIRECTORY
# Unpacks Debian's stock kernel and its headers into DIRECTORY, without root and without installing:
#   vmlinuz, headers (the Kbuild tree), root/lib/modules/RELEASE, and release, which is written last.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

series=$1
directory=$(realpath -m "$2")

fail() {
  echo "fetch-kernel: $*" >&2
  exit 1
}

# Prints the dependency of package $1 whose name matches $2.
dependency() {
  apt-cache depends "$1" 2>/dev/null | awk -v pattern="$2" \
    '$1 ~ /Depends:$/ && $2 ~ pattern && !found { print $2; found = 1 } END { exit !found }' ||
    fail "apt knows no package $1; this needs Debian 12, after 'apt-get update'"
}

case $series in
  6.1) metapackage=linux-headers-amd64 ;;
  *) metapackage=linux-headers-$series-amd64 ;;
esac
headers=$(LC_ALL=C dependency "$metapackage" '^linux-headers-')
common=$(LC_ALL=C dependency "$headers" '-common$')
kbuild=$(LC_ALL=C dependency "$headers" '^linux-kbuild-')
release=${headers#linux-headers-}
[[ $release == "$series".* ]] || fail "$metapackage is Linux $release here, not $series"

echo "Unpacking Linux $release into $directory" >&2
rm -rf "$directory"
mkdir -p "$directory/debs" "$directory/root"
cd "$directory"
(cd debs && apt-get -qq -o APT::Sandbox::User="$(id -un)" download \
  "linux-image-$release" "$headers" "$common" "$kbuild") ||
  fail "cannot download Linux $release; try 'apt-get update'"

for package in debs/linux-{headers,kbuild}-*.deb; do
  dpkg-deb -x "$package" root
done
# Most of the image is drivers for hardware that the guest lacks.
dpkg-deb --fsys-tarfile debs/linux-image-*.deb | tar -x -C root --anchored --wildcards \
  --exclude='*/kernel/'{sound,net/{netfilter,wireless,mac80211,bluetooth}} \
  --exclude='*/kernel/drivers/'{gpu,net,media,usb,iio,infiniband,staging,hid,input,hwmon,comedi}
rm -r debs
if [[ ! -d root/lib/modules ]]; then
  mkdir -p root/lib
  mv root/usr/lib/modules root/lib/
fi
depmod -b root "$release"

# The headers name their other half by the path that it would have if it were installed.
sed -i "s| /usr/src/| $directory/root/usr/src/|" "root/usr/src/$headers/Makefile"
ln -s "root/usr/src/$headers" headers
ln -s "root/boot/vmlinuz-$release" vmlinuz
echo "$release" >release
