#!/bin/bash
# usage: run-tests.sh REPORT CTEST_ARGUMENT...
# Runs ctest, writes its results to REPORT, and prints their summary unless SUMMARY is `later`.
set -euo pipefail

report=$(realpath -m "$1")
shift
mkdir -p "$(dirname "$report")"
rm -f "$report"
status=0
# A test's output names the parts that it skipped, so none of it may be cut off.
ctest --output-junit "$report" --test-output-size-passed 100000000 \
  --test-output-size-failed 100000000 "$@" || status=$?
[[ ${SUMMARY:-} == later ]] || python3 "$(dirname "$0")/test_summary.py" "$report" || status=1
exit $status
