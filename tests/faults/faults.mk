# The long runs of tests/faults.

FUZZ_SECONDS ?= 300
fuzz_folder := $(BUILD)/fuzz
fuzz_options := $(call sanitized,address$(comma)undefined$(comma)fuzzer-no-link) \
  -DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ -DMSSDFS_TOOLS=OFF -DMSSDFS_LEVELDB=OFF

.PHONY: fuzz
fuzz: packages-build packages-test ## fuzz mount and fsck with damaged images, for FUZZ_SECONDS
	@scripts/install-packages.sh fuzz
	@$(call configure,$(fuzz_folder),$(fuzz_options))
	@cmake --build $(fuzz_folder) -j $(JOBS) --target damage_fuzzer
	@mkdir -p $(fuzz_folder)/corpus
	$(fuzz_folder)/bin/damage_fuzzer -max_total_time=$(FUZZ_SECONDS) -max_len=66 -len_control=0 \
	  -timeout=20 -malloc_limit_mb=256 -artifact_prefix=$(fuzz_folder)/ $(fuzz_folder)/corpus

.PHONY: test-kills
test-kills: build-tests ## kill a process at every step of each call, not at a sample
	MSSDFS_TEST_SCALE=1000 $(BUILD)/bin/faults_test --gtest_filter='Kills.*:SealedKills.*'

.PHONY: test-damage
test-damage: build-tests ## damage and repair every byte of a volume's metadata, not a sample
	MSSDFS_TEST_SCALE=1000 $(BUILD)/bin/faults_test --gtest_filter='DamageSweep.*'
	MSSDFS_TEST_SCALE=10 $(BUILD)/bin/checksums_test --gtest_filter='*SealedSweep.*'
