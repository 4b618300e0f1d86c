#!/bin/bash
# usage: summary.sh SAMPLE_PROGRAM
# Has ctest run tests that end in every known way, and checks the summary of them.
sample=$(realpath "$1")
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"
unset SUMMARY

cat >CTestTestfile.cmake <<END
foreach(name Passes Skips SkipsInAChild)
  add_test(Sample.\${name} "$sample" --gtest_filter=Sample.\${name})
endforeach()
add_test(SkipsThenFails "$sample" --gtest_filter=Sample.Skips:Sample.Fails)
set_tests_properties(Sample.Passes Sample.Skips Sample.SkipsInAChild SkipsThenFails
  PROPERTIES SKIP_REGULAR_EXPRESSION [=[\[  SKIPPED \]]=])
add_test(Nested "$sample" --gtest_brief=1 --gtest_filter=Sample.Passes:Sample.Skips)
add_test(Script sh -c "echo skipped: needs a tool && exit 77")
set_tests_properties(Script PROPERTIES SKIP_RETURN_CODE 77)
add_test(Talkative sh -c "seq 100000 && echo skipped: its last step")
add_test(Absent no-such-program)
END

# ends_with STATUS PATTERN COMMAND...
ends_with() {
  local status=0 output
  output=$("${@:3}" 2>&1) || status=$?
  # Indented, or the summary of this very test would count the lines.
  [[ $status == "$1" && $output == *$2 ]] ||
    fail "${*:3} exited with $status after: ${output//$'\n'/$'\n  '}"
}

ends_with 1 '
Skipped:
  one: Sample.Skips: needs a device
  one: part of Sample.SkipsInAChild: needs root
  one: part of SkipsThenFails: Sample.Skips: needs a device
  one: part of Nested: Sample.Skips: needs a device
  one: Script: needs a tool
  one: part of Talkative: its last step

What went wrong:
  one: SkipsThenFails
    *summary_sample.cc:*: Failure
*

Failed:
  one: SkipsThenFails
  one: Absent

4 passed, 2 failed, 6 skipped' "$checkout/scripts/run-tests.sh" one.xml
# ctest alone takes this failure for a skip.
ends_with 1 $'\n0 passed, 1 failed, 1 skipped' "$checkout/scripts/run-tests.sh" masked.xml -R Fails
ends_with 0 $'\n2 passed, 0 failed, 2 skipped' "$checkout/scripts/run-tests.sh" two.xml -R '^Sample'
ends_with 1 $'unbuilt: no test ran\n\n6 passed, 3 failed, 8 skipped' \
  python3 "$checkout/scripts/test_summary.py" one.xml two.xml unbuilt.xml
