#!/bin/bash
# usage: install.sh install PREFIX BUILD_FOLDER | uninstall PREFIX
# Both obey DESTDIR. The list of files stays under PREFIX, so removing them needs no build.
set -euo pipefail

action=$1
prefix=$2

fail() {
  echo "$action: $*" >&2
  exit 1
}

[[ $prefix == /* ]] || fail "PREFIX is '$prefix'; give an absolute path"
prefix=$(realpath -ms "$prefix")
root=${DESTDIR:-}${prefix%/}
list=share/mssdfs/installed-files

helpers=(mount.mssdfs mount.fuse.mssdfs fsck.mssdfs)
system_sbin=${DESTDIR:-}/usr/sbin

# mount(8) looks for its helpers only in /sbin, which is /usr/sbin.
link_helpers() {
  local name
  if [[ $prefix == /usr/local ]] && mkdir -p "$system_sbin" 2>/dev/null && [[ -w $system_sbin ]]; then
    for name in "${helpers[@]}"; do
      # A package's own stays.
      [[ -L $system_sbin/$name || -e $system_sbin/$name ]] || ln -s "../local/sbin/$name" "$system_sbin"
    done
  elif [[ $prefix != /usr ]]; then
    echo "For 'mount -t mssdfs' and fstab: sudo ln -s $prefix/sbin/*.mssdfs /sbin" >&2
  fi
}

unlink_helpers() {
  local name
  for name in "${helpers[@]}"; do
    [[ $prefix != /usr/local || $(readlink "$system_sbin/$name") != ../local/sbin/$name ]] ||
      rm "$system_sbin/$name"
  done
}

install_files() {
  local build=$1 path
  umask 022
  { mkdir -p "$root/${list%/*}" && touch "$root/$list"; } 2>/dev/null ||
    fail "cannot write to $root; use sudo, or give another PREFIX"
  cmake --install "$build" --prefix "$prefix" >/dev/null
  # An earlier version's files stay on the list.
  while IFS= read -r path || [[ -n $path ]]; do
    echo "${path#"${prefix%/}/"}"
  done <"$build/install_manifest.txt" | LC_ALL=C sort -u -o "$root/$list" - "$root/$list"
  # It may be root's, and would then stop the owner's next install.
  rm "$build/install_manifest.txt"
  link_helpers
  echo "Installed under $root; $list lists the files" >&2
}

# Also removes the folders that this leaves empty, but not those that other software shares.
remove() {
  local path=$1
  rm -f "$root/$path"
  while [[ $path == */* ]] && path=${path%/*} && [[ $path =~ mssd|ulibfs ]]; do
    [[ ! -d $root/$path ]] || rmdir --ignore-fail-on-non-empty "$root/$path"
  done
}

uninstall_files() {
  local path
  [[ -f $root/$list ]] || fail "$root has no $list; give the PREFIX and DESTDIR that 'make install' had"
  [[ -w $root/${list%/*} ]] || fail "cannot write to $root; use sudo"
  while IFS= read -r path; do remove "$path"; done <"$root/$list"
  remove "$list"
  unlink_helpers
}

case $action in
  install) install_files "$3" ;;
  uninstall) uninstall_files ;;
  *) fail "the actions are install and uninstall" ;;
esac
if [[ $EUID -eq 0 && ($root == /usr || $root == /usr/local) ]]; then /sbin/ldconfig; fi
