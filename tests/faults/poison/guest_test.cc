#include <gmock/gmock.h>

#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

using MediaErrors = KernelTest;

// QEMU's NVDIMM cannot clear a bad block, and has no count of unsafe shutdowns. So the bad block
// stays, and a directory stands in for the one in sysfs.
constexpr char kScript[] = R"sh(
    guest_poison_test --gtest_filter='*Sync' --gtest_brief=1
    in_volume() { mssdfs run "$volume" -- sh -c "cd /mssd; $1" 2>&1 || true; }
    lose_marker() {
      offset=$(grep -abo -m1 "$2" "/dev/$1" | head -n 1 | cut -d: -f1)
      echo "$((offset / 512)) 1" >"/sys/block/$1/badblocks"
    }
    write='{ head -c 4096 /dev/zero; echo MARK""ER; } >file; echo whole >other'
    check() {
      in_volume 'cat file other | tail -c 6'
      mssdfs scrub "$volume" --json | jq -c '.damaged | map([.path, .offset])'
      mssdfs fsck "$volume" >/dev/null
      in_volume 'echo written | dd of=file bs=4096 seek=1 conv=notrunc status=none; tail -c 8 file'
      in_volume 'for i in $(seq 200); do echo $i >$i; done; cat 200'
      mssdfs scrub "$volume" >/dev/null
    }

    echo driver
    volume=/dev/mssd0
    mssdfs mkfs --force $volume >/dev/null
    in_volume "$write"
    memory=$(cat /sys/module/mssd/parameters/memory)
    mssdfs-driver unload
    lose_marker "${memory#/dev/}" MARKER
    mssdfs-driver load
    check

    echo file
    peer=$(mssdfs-peer ext4-dax)
    volume=$peer/volume
    mssdfs mkfs "$volume" --memory-zone 16M --block-zone 16M >/dev/null
    in_volume "$write"
    lose_marker "$(basename "$(findmnt -no SOURCE "$peer")")" MARKER
    check

    echo shutdowns
    count() { for dimm in /sys/bus/nd/devices/nmem*; do echo "$1" >"$dimm/nfit/dirty_shutdown"; done; }
    for dimm in /sys/bus/nd/devices/nmem*; do
      copy=$(mktemp -d)
      cp "$dimm"/nfit/* "$copy" 2>/dev/null || true
      mount --bind "$copy" "$dimm/nfit"
    done
    for volume in /dev/mssd0 "$volume"; do
      count 1
      in_volume 'kill -9 $PPID' >/dev/null
      count 2
      in_volume true
      mssdfs scrub "$volume" >/dev/null
      in_volume 'echo quiet'
    done)sh";

TEST_P(MediaErrors, AreContainedWithAndWithoutTheDriver) {
  const VmResult result = RunVm({"--kernel", GetParam(), "--clean-log", "--memory-zone", "32M",
                                 "--block-zone", "64M", "--", "sh", "-ec", kScript});
  ASSERT_TRUE(Exited(result, 0));
  EXPECT_THAT(result.output, testing::ContainsRegex("PASSED  . [1-9]"));
  const std::string checked =
      "cat: file: Input/output error\nwhole\n[[\"/file\",4096]]\nwritten\n200\n";
  EXPECT_THAT(result.output, HasSubstr("driver\n" + checked + "file\n" + checked));
  EXPECT_THAT(
      result.output,
      testing::ContainsRegex("shutdowns\n([^\n]*unsafe shutdown[^\n]*mssdfs scrub`\nquiet\n){2}$"));
}

INSTANTIATE_ON_EACH_KERNEL(MediaErrors);

}  // namespace

}  // namespace mssdfs
