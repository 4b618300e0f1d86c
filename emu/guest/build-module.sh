#!/bin/bash
# Usage: build-module.sh KERNEL FOLDER [KBUILD_ARGUMENT...]
# Builds FOLDER/mssd.ko for a kernel that fetch-kernel.sh unpacked. Kbuild writes beside its
# sources, so it is given links to them.
set -euo pipefail

sources=$(realpath "$(dirname "$0")/../..")
kernel=$(realpath "$1")
folder=$(realpath -m "$2")
shift 2

echo "Building mssd.ko for Linux $(<"$kernel/release")" >&2
mkdir -p "$folder"/{kdriver,ppt}
ln -sf "$sources"/kdriver/Kbuild "$folder"
ln -sf "$sources"/kdriver/*.[ch] "$folder/kdriver"
ln -sf "$sources"/ppt/*.[ch] "$folder/ppt"
# The caller's make variables mean other things to Kbuild. Type information would need pahole.
env -i PATH="$PATH" make -s -C "$kernel/headers" M="$folder" CONFIG_DEBUG_INFO_BTF_MODULES= "$@" \
  modules
