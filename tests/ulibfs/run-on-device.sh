#!/bin/bash
# Runs ulibfs tests on a device, WHICH EACH TEST FORMATS. The test programs must be on the PATH.
set -euo pipefail

if [[ $# -lt 1 || $# -gt 2 ]]; then
  echo "usage: $0 DEVICE [GOOGLETEST_FILTER]" >&2
  exit 2
fi

# What depends most on the back end: faults, pswap, both paths, and other processes.
quick=(
  'CompareWithPolicy.*/Adaptive' 'CompareWithPolicy.*/StrictSplit64K'
  '*FileGrowth*' '*SwapRangeModel*' 'View.*' 'Processes.*' 'Space.Pages*/Adaptive'
  'Concurrency.Readers*/Threads' 'Concurrency.Readers*/OwnMounts' 'FastPath*'
  'Spill.Several*/Adaptive' 'WriteBack.Leaves*/Sync' 'Diff.*' 'ScrubRace.*/Sync'
  'MappingModel*/Strict' 'MappedFile.Outlives*' 'MappedFile.Shows*' 'MappedFile.Holds*' 'Mapping.Shows*'
  'Mapping.LeavesWhat*' 'PinnedPages.*DirectRead/Huge' 'FullVolume.TakesTheLargest*/StrictSplitMetadata'
)
export MSSDFS_TEST_DEVICE=$1
export GTEST_FILTER=${2:-$(IFS=:; echo "${quick[*]}")}

status=0
for program in ulibfs_test ulibfs_compare_test ulibfs_concurrency_test ulibfs_fast_path_test \
  ulibfs_spill_test ulibfs_full_test ulibfs_mapping_test ulibfs_pin_test; do
  "$program" --gtest_brief=1 || status=1
done
exit $status
