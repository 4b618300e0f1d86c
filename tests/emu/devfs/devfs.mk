# The long runs of tests/emu/devfs. The fuzzer's build is that of tests/faults/faults.mk.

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
