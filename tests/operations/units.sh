#!/bin/bash
# usage: units.sh BUILD_FOLDER
# The systemd units, as far as they can be checked with no systemd running. booted.sh runs them.
# shellcheck source=tests/operations/machine.sh
. "$(dirname "$0")/machine.sh"
command -v systemd-analyze >/dev/null || skip "there is no systemd-analyze"

# It exits with 0 after most mistakes, so it must also have nothing to say.
verify() { systemd-analyze verify --man=no "$@"; }
for instance in srv-db 'srv-my\x2ddb' dev-mssd0; do
  says 0 '^$' verify mssdfs-{mount,serve,restore,save}"@$instance.service"
done
says 0 '^$' verify systemd-fsck@dev-mssd0.service

# A whole boot with them, and with the units of fstab lines, has no cycle.
cat >/etc/fstab <<'END'
/srv/db     /mnt/db    mssdfs  x-systemd.requires=mssdfs-restore@srv-db.service  0 0
/dev/mssd0  /mnt/mssd  mssdfs  nofail                                            0 2
END
/lib/systemd/system-generators/systemd-fstab-generator /etc/systemd/system{,,}
says 0 'Requires=systemd-fsck@dev-mssd0' cat /etc/systemd/system/mnt-mssd.mount
says 0 Created systemctl --root=/ enable mssdfs-{mount,serve,restore}@srv-db.service
verify multi-user.target >said 2>&1 || true
says 1 '^$' grep -E 'cycle|mssd|mnt-' said

# The checks can fail.
mkdir /etc/systemd/system/mssdfs-save@.service.d
printf '[Unit]\nAfter=basic.target\n' >/etc/systemd/system/mssdfs-save@.service.d/cycle.conf
verify multi-user.target >said 2>&1 || true
says 0 cycle cat said
rm -r /etc/systemd/system/mssdfs-save@.service.d /usr/bin/mssdfs
says 1 'not executable' verify mssdfs-serve@srv-db.service
