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
  LC_ALL=C apt-cache "${apt_options[@]}" depends "$1" 2>/dev/null | awk -v pattern="$2" \
    '$1 ~ /Depends:$/ && $2 ~ pattern && !found { print $2; found = 1 } END { exit !found }'
}

# Sets $headers and $release, and downloads the four packages of the newest release that has them
# all into debs/. Metapackages are no guide: until a new kernel is signed they name one that is gone.
download() {
  local common kbuild image
  for headers in $(apt-cache "${apt_options[@]}" pkgnames "linux-headers-$series." |
    grep -E '[0-9]-amd64$' | sort -rV); do
    release=${headers#linux-headers-}
    common=$(dependency "$headers" '-common$') || continue
    kbuild=$(dependency "$headers" '^linux-kbuild-') || continue
    for image in "linux-image-$release"{,-unsigned}; do
      rm -f debs/*.deb
      (cd debs && apt-get -qq "${apt_options[@]}" download \
        "$image" "$headers" "$common" "$kbuild" 2>>errors) && return
    done
  done
  [[ ! -f debs/errors ]] || tail -n 1 debs/errors >&2
  return 1
}

echo "Downloading and unpacking Linux $series into $directory" >&2
rm -rf "$directory"
mkdir -p "$directory"/{debs,root}
cd "$directory"
apt_options=(-o APT::Sandbox::User="$(id -un)")
if ! download; then
  # Mirrors drop old kernels quickly, and refreshing the system's lists would need root.
  echo "fetch-kernel: apt's lists are missing or old; trying with fresh ones" >&2
  mkdir -p debs/{lists,cache}
  apt_options+=(-o Dir::State::Lists="$PWD/debs/lists" -o Dir::Cache="$PWD/debs/cache")
  apt-get -qq "${apt_options[@]}" update >&2 || true
  download || fail "cannot download Linux $series; Debian 12 has 6.1 and, in its security" \
    "archive, 6.12; Debian 13 has 6.12 alone"
fi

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
