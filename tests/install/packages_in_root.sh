#!/bin/bash
# The part of packages.sh that runs in its root. It installs kernels, so never run it elsewhere.
debs=$1
kernels=$2
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"
[[ $PPID -eq 1 && $here == /srv/tests/install ]] || fail "only packages.sh runs this"

export DEBIAN_FRONTEND=noninteractive INITRD=No
apt_install() {
  echo "Installing ${*##*/}"
  quietly apt-get install -y --no-install-recommends "$@"
}
as_user() {
  setpriv --reuid=user --regid=user --init-groups --reset-env "$@"
}
quietly apt-get update
useradd --create-home user
chmod 755 "$scratch"

# A step at a time, so that what a package forgets to depend on is not there by chance.
apt_install systemd-standalone-sysusers "$debs"/{mssdfs,libulibfs0}_*.deb
quietly getent group mssd
refused mssdfs-guest as_user mssdfs vm -- true
apt_install "$debs"/mssdfs-guest_*.deb
as_user "$here/main_job.sh"
expect '' find /boot -mindepth 1
expect $'written\n/dev/mssd0: clean' as_user mssdfs vm --cxl --clean-log --memory-zone 16M -- sh -ec '
  mssdfs devices | grep -q "on CXL mem0"
  mssdfs run /dev/mssd0 -- sh -c "echo written >/mssd/file; cat /mssd/file"
  mssdfs fsck /dev/mssd0'

# Each release has its own libfuse. The mount must see what another process changes.
apt_install fuse3
make_volume vol
mkdir point
quietly mount -t mssdfs vol point
echo old >point/name
expect old mssdfs run vol -- cat /mssd/name
quietly mssdfs run vol -- sh -c 'echo new >/mssd/other && mv /mssd/other /mssd/name'
expect new cat point/name
quietly umount point
expect new mssdfs run vol -- busybox cat /mssd/name
expect 'vol: clean' mssdfs fsck vol
for unit in mount serve save restore; do
  quietly grep '^Exec[A-Za-z]*=/usr/bin/mssdfs ' "/usr/lib/systemd/system/mssdfs-$unit@.service"
done

apt_install "$debs"/libulibfs-dev_*.deb g++ cmake ninja-build pkg-config libleveldb-dev libsnappy-dev
examples=/usr/share/doc/libulibfs-dev/examples
as_user "$here/link.sh" $examples
quietly cmake -S $examples -B examples -G Ninja
quietly cmake --build examples
as_user "$here/examples.sh" examples

# The module that DKMS has built takes the place of the guest's own.
apt_install "$debs"/mssd-dkms_*.deb
for series in $kernels; do
  # This fetches the kernel, and only then refuses the volume.
  refused 'No such file' as_user mssdfs vm missing --kernel "$series"
  release=$(<~user/.cache/mssdfs/kernels/"$series"/release)
  apt_install "linux-headers-$release"
  dkms status -k "$release" | grep 'mssd.*installed' || fail "DKMS has built no module for $release"
  # shellcheck disable=SC2016  # the guest's shell expands it
  expect $'written\n/dev/mssd0: clean' as_user mssdfs vm --kernel "$series" --clean-log -- sh -ec '
    cd /sys/module/mssd/parameters
    zones="memory=$(cat memory) block=$(cat block)"
    cd /
    rmmod mssd
    insmod /lib/modules/$(uname -r)/updates/dkms/mssd.ko* $zones
    mssdfs run /dev/mssd0 -- sh -c "echo written >/mssd/file; cat /mssd/file"
    mssdfs fsck /dev/mssd0'
done

cp -r /usr/src/mssd-* "$scratch"
quietly apt-get purge -y mssdfs mssdfs-guest mssd-dkms libulibfs0 libulibfs-dev
expect '' find /etc /usr /var/lib/dkms -name 'mssd*' -o -name '*-mssd.*' -o -name '*ulibfs*'

# As after `make install`, whose source lies where DKMS does not look.
quietly dkms install "$scratch"/mssd-* -k "$release"
dkms status -k "$release" | grep 'mssd.*installed' || fail "DKMS has built no module from a folder"
