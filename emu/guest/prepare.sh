#!/bin/bash
# Usage: prepare.sh SERIES
# For an installed `mssdfs vm`: does what guest.mk does in a checkout, once, in the user's cache.
# Prints the folder that holds the kernel, its initramfs and the module.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

series=$1
here=$(dirname "$(realpath "$0")")

fail() {
  echo "mssdfs vm: $*" >&2
  exit 1
}

# Each argument is COMMAND:PACKAGE.
require() {
  local need missing=()
  for need; do command -v "${need%:*}" >/dev/null || missing+=("${need#*:}"); done
  [[ ${#missing[@]} -eq 0 ]] || fail "the guest needs these Debian packages: ${missing[*]}"
}

build() {
  local kernel=$cache/kernels/$series
  require apt-get:apt busybox:busybox-static cpio:cpio depmod:kmod gcc:gcc make:make \
    xz:xz-utils zstd:zstd
  ! ldd /bin/busybox &>/dev/null || fail "the guest needs the Debian package busybox-static"
  [[ $cache != *[[:space:]:]* ]] ||
    fail "$cache: a module cannot be built under a space or a colon; set XDG_CACHE_HOME"
  echo "mssdfs vm: building the guest for Linux $series in $cache, once" >&2
  stage=$cache/unfinished-$series
  rm -rf "$stage"
  trap 'rm -rf "$stage"' EXIT
  [[ -e $kernel/release ]] || "$here/fetch-kernel.sh" "$series" "$kernel"
  "$here/build-image.sh" "$kernel" "$stage/guest"
  "$here/build-module.sh" "$kernel" "$stage/module" -j"$(nproc)"
  strip --strip-debug -o "$stage/guest/mssd.ko" "$stage/module/mssd.ko"
  # A folder that has its name is whole, even after a power cut.
  sync --file-system "$stage"
  mv -T "$stage/guest" "$guest"
}

require qemu-system-x86_64:qemu-system-x86 ndctl:ndctl
[[ -n ${XDG_CACHE_HOME:-${HOME:-}} ]] || fail "the guest needs a cache; set HOME or XDG_CACHE_HOME"
cache=$(realpath -m "${XDG_CACHE_HOME:-$HOME/.cache}/mssdfs")
# Named for its sources, so that no upgrade boots an older module.
digest=$(cd "$here/../.." && find . -type f -print0 | LC_ALL=C sort -z | xargs -0 cat | sha256sum)
guest=$cache/guest-$series-${digest:0:12}

if [[ ! -d $guest ]]; then
  { mkdir -p "$cache" && [[ -w $cache ]]; } || fail "cannot write to $cache; set XDG_CACHE_HOME"
  exec 9>"$cache/lock"
  flock 9
  [[ -d $guest ]] || build >&2
fi
echo "$guest"
