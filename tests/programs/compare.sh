#!/bin/bash
# Runs scenarios on the kernel's file system and on a volume, and compares what they print.
# usage: compare.sh MSSDFS [serve-]run|[serve-]mount|mount-strict SCENARIO...
#
# With serve-, the route goes through the socket of `mssdfs serve`.
# A SCENARIO is a script in scenarios/, or `samples` for each line of ../shared/programs.txt beside
# the checkout, or of the file MSSDFS_SAMPLES. It gets an empty directory in M, and how much work to
# do in SCALE. Its comments may say `needs: PROGRAM...`, `only if: COMMAND`, and
# `under run needs: a mount`.
# It must succeed on the kernel. Exits with 77 if none fails, but something that one needs is absent.
set -euo pipefail

here=$(dirname "$(realpath "$0")")
mssdfs=$(realpath "$(command -v "$1")")
route=${2#serve-}
served=${2%"$route"}
shift 2
samples=${MSSDFS_SAMPLES:-$here/../../../shared/programs.txt}
export SCALE=${MSSDFS_PROGRAM_SCALE:-1} LC_ALL=C.UTF-8 TZ=UTC
# Debian's programs, and none of the user's settings or the caller's jobs.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin GIT_CONFIG_GLOBAL=/dev/null
unset MAKEFLAGS MAKELEVEL MFLAGS
umask 022

skip() {
  echo "skipped: $*"
  exit 77
}

[[ $route == run || -w /dev/fuse ]] || skip "a mount needs /dev/fuse"
for scenario; do
  if [[ $scenario == samples ]]; then
    [[ -f $samples ]] || skip "there is no $samples"
    continue
  fi
  read -ra programs <<<"$(sed -n 's/^# needs: //p' "$here/scenarios/$scenario.sh")"
  for program in "${programs[@]}"; do
    command -v "$program" >/dev/null || skip "$scenario needs $program"
  done
  condition=$(sed -n 's/^# only if: //p' "$here/scenarios/$scenario.sh")
  bash -c "$condition" &>/dev/null || skip "$scenario runs only if: $condition"
  if [[ $route == run ]] && grep -qx '# under run needs: a mount' "$here/scenarios/$scenario.sh"; then
    "$here/can-mount-under-run.sh" || skip "$scenario under run needs /dev/fuse and namespaces"
  fi
done

scratch=$(mktemp -d)
at=$scratch/at
images=$scratch
service=
clean_up() {
  if [[ $route != run ]]; then fusermount3 -quz "$at" || true; fi
  if [[ -n $service ]]; then kill "$service" || true; fi
  chmod -R u+rwx "$scratch"
  rm -rf --one-file-system "$scratch" "$images"
}
trap clean_up EXIT

mode=sync
if [[ $route == mount-strict ]]; then mode=strict; fi
# The memory zone is small, so that the larger scenarios reach flash.
if [[ -n ${MSSDFS_TEST_DEVICE:-} ]]; then
  volume=$MSSDFS_TEST_DEVICE
  "$mssdfs" mkfs "$volume" --mode $mode --force >/dev/null
else
  flash_mib=$((128 + 128 * SCALE))
  if (($(df -m --output=avail /dev/shm | tail -n 1) > 4 * flash_mib)); then
    images=$(mktemp -d -p /dev/shm)
  fi
  volume=$images/volume
  "$mssdfs" mkfs "$volume" --mode $mode --memory-zone $((24 + 8 * SCALE))M --block-zone ${flash_mib}M >/dev/null
fi

endpoint=$volume
if [[ -n $served ]]; then
  endpoint=$scratch/socket
  "$mssdfs" serve "$volume" --socket "$endpoint" &
  service=$!
  until [[ -S $endpoint ]]; do
    kill -0 "$service"
    sleep 0.01
  done
fi

on_volume=()
case $route in
  run)
    on_volume=("$mssdfs" run "$endpoint" --at "$at")
    "$here/can-mount-under-run.sh" || on_volume+=(--no-mount)
    on_volume+=(--)
    ;;
  mount | mount-strict) mkdir "$at" && "$mssdfs" mount "$endpoint" "$at" ;;
  *) echo "compare.sh: unknown route '$route'" >&2 && exit 2 ;;
esac

# transcript DIRECTORY COMMAND...: its output and exit status, with the directory's name taken out.
transcript() {
  local directory=$1 status=0
  shift
  (cd "$scratch" && M=$directory exec "$@") </dev/null >"$scratch/output" 2>&1 || status=$?
  sed "s|$directory|\$M|g" "$scratch/output"
  echo "exit status $status"
}

# Bash calls this in place of a program that it cannot find, even where a scenario ignores failure.
# shellcheck disable=SC2317
command_not_found_handle() {
  echo "$1" >>"$MISSING_PROGRAMS"
  echo "$1: command not found" >&2
  return 127
}
export -f command_not_found_handle
export MISSING_PROGRAMS=$scratch/missing

failures=0
skips=0
# compare NAME BASH-ARGUMENT...
compare() {
  local name=$1
  shift
  mkdir "$scratch/m"
  : >"$MISSING_PROGRAMS"
  transcript "$scratch/m" bash "$@" >"$scratch/kernel"
  chmod -R u+rwx "$scratch/m"
  rm -rf "$scratch/m"
  # Failing alike would show nothing.
  if [[ -s $MISSING_PROGRAMS ]]; then
    echo "skipped: $name needs $(sort -u "$MISSING_PROGRAMS" | paste -sd ' ')"
    skips=$((skips + 1))
    return
  elif [[ $(tail -n 1 "$scratch/kernel") != *"exit status 0" ]]; then
    echo "BROKEN: $name fails on the kernel's file system:" && tail -n 20 "$scratch/kernel"
    failures=$((failures + 1))
    return
  fi
  "${on_volume[@]}" mkdir "$at/$name"
  transcript "$at/$name" "${on_volume[@]}" bash "$@" >"$scratch/ours"
  if diff -au --label kernel --label "$route" "$scratch/kernel" "$scratch/ours"; then
    echo "same: $name"
  else
    echo "DIFFERENT: $name"
    failures=$((failures + 1))
  fi
}

for scenario; do
  if [[ $scenario == samples ]]; then
    while IFS=$'\t' read -r name line; do
      [[ -z $name || $name == '#'* ]] || compare "$name" -c "$line"
    done <"$samples"
    continue
  fi
  compare "$scenario" "$here/scenarios/$scenario.sh"
done

if [[ $route != run ]]; then
  fusermount3 -u "$at"
  rmdir "$at"
fi
if [[ -e $at ]]; then
  echo "LEAKED: something was written to $at on the host"
  failures=$((failures + 1))
fi
if [[ -n $served ]]; then
  kill "$service"
  wait "$service"
  service=
fi
"$mssdfs" fsck "$volume"
((failures == 0))
((skips == 0)) || skip "$skips of the scenarios"
