#!/bin/bash
# usage: installed.sh BUILD_FOLDER
# Installs through DESTDIR, uses the result from PREFIX, and uninstalls it.
build=$(realpath "$1")
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

prefix=$scratch/prefix
installer=$checkout/scripts/install.sh
refused 'absolute path' "$installer" install relative "$build"
DESTDIR=$scratch/stage quietly "$installer" install "$prefix" "$build"
[[ ! -e $prefix ]] || fail "DESTDIR was ignored"
mv "stage$prefix" "$prefix"
! grep -rlIF -e "$scratch/stage" -e "$build/" "$prefix" || fail "those files name the stage or the build"
while IFS= read -r file; do
  [[ $(readelf -d "$file" 2>/dev/null) != *"$build"* ]] || fail "$file loads libraries from the build"
done < <(find "$prefix" -type f \( -executable -o -name '*.so*' \))
for file in share/man/man1/mssdfs.1 share/bash-completion/completions/mssdfs \
  sbin/{mount,mount.fuse,fsck}.mssdfs share/man/man8/mount.mssdfs.8 \
  lib/udev/rules.d/60-mssd.rules lib/sysusers.d/mssdfs.conf src/mssd-*/dkms.conf; do
  compgen -G "$prefix/$file" >/dev/null || fail "$file is not installed"
done

# `make deb` would find this too, but takes too long for every change.
expect "$(grep -o '^ULIBFS_[0-9.]*' "$checkout/ulibfs/exports.map")" \
  grep -o 'ULIBFS_[0-9.]*' "$checkout/debian/libulibfs0.symbols"

refused "unknown mount option 'bogus'" "$prefix/sbin/mount.mssdfs" vol dir -o bogus
for unit in mount serve restore save; do
  grep -q "^Exec[A-Za-z]*=$prefix/bin/mssdfs " "$prefix/lib/systemd/system/mssdfs-$unit@.service" ||
    fail "the unit mssdfs-$unit does not run the installed command"
done

export PATH=$prefix/bin:$PATH CMAKE_PREFIX_PATH=$prefix
PKG_CONFIG_PATH=$(find "$prefix" -name pkgconfig) "$here/link.sh" "$prefix/share/doc/mssdfs/examples"

# It goes by where it is, and not by the link that started it.
support=$prefix/libexec/mssdfs
ln -s "$prefix/bin/mssdfs" linked
make_volume vol
# shellcheck disable=SC2016  # the inner shell expands it
expect "$support/lib/libulibfs-preload.so" \
  ./linked run vol -- sh -c 'echo "$LD_PRELOAD" >/mssd/preload && cat /mssd/preload'
expect hi mssdfs run vol -- sh -c 'cp /bin/echo /mssd && /mssd/echo hi'
quietly "$support/bin/mssdfs-call-timer" stat file
[[ $support/bin/mssdfs -ef $prefix/bin/mssdfs ]] || fail "the guest's PATH would lack mssdfs"

rm "$support/lib/libulibfs-preload.so" "$support/guest/bin/mssdfs-agent"
refused 'install mssdfs again' mssdfs run vol -- true
refused 'mssdfs-guest' mssdfs vm -- true

touch "$prefix/bin/another-program"
"$installer" uninstall "$prefix"
cd "$prefix"
expect ./bin/another-program find . ! -type d -o -name '*mssd*' -o -name '*ulibfs*'
refused 'PREFIX' "$installer" uninstall "$prefix"

# mount(8) does not look in /usr/local, so the helpers get links from where it does.
DESTDIR=$scratch/local quietly "$installer" install /usr/local "$build"
[[ $scratch/local/usr/sbin/mount.mssdfs -ef $scratch/local/usr/local/bin/mssdfs ]] ||
  fail "mount(8) would not find its helper"
DESTDIR=$scratch/local "$installer" uninstall /usr/local
expect '' find "$scratch/local" ! -type d
