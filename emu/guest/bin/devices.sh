#!/bin/sh
# Finds the guest's devices, which tools/vm/qemu_arguments.cc lays out. The scripts here source it.
PATH=$PATH:/usr/sbin:/sbin:/usr/bin:/bin

fail() {
  echo "${0##*/}: $*" >&2
  exit 1
}

# wait_for WHAT COMMAND...: the kernel probes devices in the background.
wait_for() {
  what=$1
  shift
  tries=3000
  until "$@"; do
    [ $((tries -= 1)) -gt 0 ] || fail "$what did not appear"
    sleep 0.02
  done
}

# Sets $region and $device for the NVDIMM in slot $1.
find_nvdimm() {
  for region in /sys/bus/nd/devices/region*; do
    [ -e "$region/nfit/range_index" ] || continue
    read -r range <"$region/nfit/range_index"
    [ "$range" -eq $((2 * $1 + 2)) ] || continue
    device=/dev/pmem${region##*region}
    [ -b "$device" ] && return
  done
  return 1
}

# The same, once its namespace is in fsdax mode. That is recorded in its first 2 MiB, and lasts.
prepare_nvdimm() {
  wait_for "the NVDIMM in slot $1" find_nvdimm "$1"
  namespace=namespace${region##*region}.0
  read -r mode <"$region/$namespace/mode"
  [ "$mode" = raw ] || return 0
  # By default ndctl takes only multiples of 16 MiB.
  echo 2097152 >"$region/align"
  ndctl create-namespace --force --reconfig="$namespace" --mode=fsdax --map=mem --align=2M \
    >/dev/null || fail "ndctl cannot put $namespace in fsdax mode"
  wait_for "$device" test -b "$device"
}

has_cxl() { [ -e /sys/bus/acpi/devices/ACPI0017:00 ]; }

has_cxl_decoder() {
  set -- /sys/bus/cxl/devices/endpoint*/decoder*
  [ -e "$1" ]
}

# Sets $region to the NVDIMM region that the kernel makes of a CXL region, once it is enabled.
find_cxl_region() {
  for region in /sys/bus/nd/devices/region*; do
    [ ! -e "$region/nfit" ] && [ -n "$(cat "$region/namespace_seed" 2>/dev/null)" ] && return
  done
  return 1
}

find_cxl_namespace() {
  device=/dev/pmem${region##*region}
  [ -b "$device" ]
}

# Sets $device to an fsdax namespace over the whole CXL device, which each boot has to make anew.
# That writes only its first 2 MiB.
prepare_cxl() {
  if ! find_cxl_region; then
    wait_for "the CXL device mem0" has_cxl_decoder
    wait_for "the persistent memory of mem0" test -e /sys/bus/cxl/devices/pmem0/driver
    # Debian 12's cxl exits with 0 even if it has made none.
    [ -n "$(cxl create-region --decoder=decoder0.0 --memdevs mem0)" ] ||
      fail "cxl cannot make a region on mem0"
    wait_for "the NVDIMM region of mem0" find_cxl_region
    ndctl create-namespace --region="${region##*/}" --mode=fsdax --map=mem --align=2M >/dev/null ||
      fail "ndctl cannot make a namespace on mem0"
  fi
  wait_for "the namespace of mem0" find_cxl_namespace
}

# Sets $device to namespace $2 of the NVMe controller at PCI address $1.
find_nvme() {
  for disk in "/sys/bus/pci/devices/$1"/nvme/nvme*/nvme*n*; do
    [ -e "$disk/nsid" ] || continue
    read -r number <"$disk/nsid"
    device=/dev/${disk##*/}
    [ "$number" -eq "$2" ] && [ -b "$device" ] && return
  done
  return 1
}
