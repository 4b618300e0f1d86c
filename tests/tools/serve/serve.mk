# The long runs of tests/tools/serve. The fuzzer's build is that of tests/faults/faults.mk.

.PHONY: fuzz-serve
fuzz-serve: packages-build packages-test ## fuzz the service's command decoder, for FUZZ_SECONDS
	@scripts/install-packages.sh fuzz
	@$(call configure,$(BUILD),-DMSSDFS_TESTS=ON)
	@cmake --build $(BUILD) -j $(JOBS) --target decoder_test
	@$(call configure,$(fuzz_folder),$(fuzz_options))
	@cmake --build $(fuzz_folder) -j $(JOBS) --target decoder_fuzzer
	@mkdir -p $(fuzz_folder)/commands
	MSSDFS_CORPUS=$(fuzz_folder)/commands $(BUILD)/bin/decoder_test --gtest_brief=1
	$(fuzz_folder)/bin/decoder_fuzzer -max_total_time=$(FUZZ_SECONDS) -max_len=4800 -timeout=20 \
	  -malloc_limit_mb=256 -artifact_prefix=$(fuzz_folder)/ $(fuzz_folder)/commands

# Left out: the tests that set a split, count on views, or forbid a fork before the mount; and under
# `run` inotify, and the two programs whose processes share a writable mapping.
unserved_tests := Split.AdaptiveKeeps*:View.*:Processes.AForkHandler*
served_programs := $(filter-out inotify lmdb passed-descriptors,$(basename $(notdir $(wildcard tests/programs/scenarios/*.sh))))

.PHONY: test-served
test-served: build-tests ## run the ulibfs tests and real programs through `mssdfs serve`
	MSSDFS_TEST_SERVED=1 $(BUILD)/bin/ulibfs_test --gtest_brief=1 --gtest_filter='-$(unserved_tests)'
	MSSDFS_TEST_SERVED=1 $(BUILD)/bin/ulibfs_concurrency_test --gtest_brief=1
	MSSDFS_TEST_SERVED=1 $(BUILD)/bin/ulibfs_mapping_test --gtest_brief=1 --gtest_filter='MappingModel*'
	for program in $(served_programs); do \
	  tests/programs/compare.sh $(BUILD)/bin/mssdfs serve-run $$program || exit; \
	done
	tests/programs/compare.sh $(BUILD)/bin/mssdfs serve-mount lmdb sqlite coreutils
