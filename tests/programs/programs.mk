# The long run of tests/programs.

.PHONY: test-programs
test-programs: TEST_SECONDS = 3000
test-programs: build-tests ## run real programs on a volume, with 10 times the work that `test` gives them
	MSSDFS_PROGRAM_SCALE=$${MSSDFS_PROGRAM_SCALE:-10} $(call ctest,$(BUILD),-L programs)
