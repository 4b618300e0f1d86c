#!/bin/bash
# Usage: build-image.sh KERNEL FOLDER
# From a kernel that fetch-kernel.sh unpacked, makes FOLDER/vmlinux, FOLDER/initramfs, and a folder
# under FOLDER/modules for each peer's file system. Nothing is compressed: that is slow to undo
# under emulation.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

kernel=$1
folder=$2
release=$(<"$kernel/release")
stage=$folder/stage

# Prints the little-endian number of $2 bytes at offset $1 of the kernel's boot header.
header_field() {
  od -An -j "$(($1))" -N "$2" -t "u$2" "$kernel/vmlinuz"
}

# QEMU boots the ELF file inside vmlinuz directly. The payload's last four bytes are its size.
extract_vmlinux() {
  local start=$((($(header_field 0x1f1 1) + 1) * 512 + $(header_field 0x248 4)))
  local bytes=$(($(header_field 0x24c 4) - 4))
  dd if="$kernel/vmlinuz" bs=1M iflag=skip_bytes,count_bytes skip=$start count=$bytes status=none |
    zstd -dc >"$folder/vmlinux"
}

# Copies modules and their dependencies into folder $1, numbered in the order in which they load.
collect_modules() {
  local target=$1 number=10 path name
  shift
  mkdir -p "$target"
  modprobe -C /dev/null -d "$kernel/root" -S "$release" --show-depends -a "$@" |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r path; do
      name=${path##*/}
      xz -dcf "$path" >"$target/$number-${name%.xz}"
      number=$((number + 1))
    done
}

echo "Building the guest for Linux $release" >&2
rm -rf "$stage" "$folder/modules"
mkdir -p "$stage"/{bin,dev,proc,sys,host,guest}
extract_vmlinux
for file_system in ext4 xfs f2fs; do
  collect_modules "$folder/modules/$file_system" crc32c_generic crc32_generic $file_system
done
collect_modules "$folder/modules/overlay" overlay
collect_modules "$stage/modules/cxl" cxl_acpi cxl_pci cxl_mem cxl_pmem
collect_modules "$stage/modules/first" virtio_pci virtio_console 9pnet_virtio 9p
collect_modules "$stage/modules/storage" nvme nd_pmem dax_pmem device_dax nfit fuse
cp /bin/busybox "$stage/bin/"
cp "$(dirname "$0")/init" "$stage/"
(cd "$stage" && find . | cpio --quiet -o -H newc -R 0:0) >"$folder/initramfs.new"
rm -r "$stage"
mv "$folder/initramfs.new" "$folder/initramfs"
