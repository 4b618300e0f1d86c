# The entry point to CMake and Kbuild. `make help` lists the targets.

BUILD ?= build
JOBS ?= $(shell nproc)
# A test that runs for longer than this has hung.
TEST_SECONDS ?= 300
# WERROR=ON makes warnings errors. A build folder remembers it, until it is given WERROR=OFF.
WERROR ?=
comma := ,

# One target at a time, since they share build folders. Ninja is parallel by itself.
.NOTPARALLEL:
.DEFAULT_GOAL := all
MAKEFLAGS += --no-print-directory

# $(call configure,FOLDER,OPTIONS)
configure = cmake -S . -B $(1) -G Ninja --log-level=WARNING \
  $(if $(WERROR),-DMSSDFS_WERROR=$(WERROR)) $(2) >/dev/null
# $(call sanitized,SANITIZERS): the options of a build that only tests use.
# Sanitized code takes several times as long to compile at -O1, and twice as long file by file.
sanitized = -DMSSDFS_TESTS=ON -DMSSDFS_SANITIZE=$(1) -DCMAKE_BUILD_TYPE=Sanitized \
  -DCMAKE_C_FLAGS_SANITIZED='-Og -g1' -DCMAKE_CXX_FLAGS_SANITIZED='-Og -g1' \
  -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0
# $(call build_sanitized,FOLDER,SANITIZERS,TARGET). The lock lets .ci/run start it ahead of `make test`.
build_sanitized = mkdir -p $(1) && exec 9>$(1)/lock && flock 9 && \
  $(call configure,$(1),$(call sanitized,$(2))) && cmake --build $(1) -j $(JOBS) --target $(3)
# $(call ctest,FOLDER,OPTIONS). TESTS is a regular expression that selects tests by name.
ctest = scripts/run-tests.sh $(reports)/$@.xml --test-dir $(1) -j $(JOBS) --output-on-failure \
  --no-tests=error --progress --timeout $(TEST_SECONDS) $(if $(TESTS),-R '$(TESTS)') $(2)
reports := $(BUILD)/reports
test_stages := test-host test-guest test-asan test-tsan

.PHONY: all
all: programs ## build the library, the command and the guest into build/

.PHONY: programs
programs: packages-build ## the same without the guest, for which kernels are downloaded
	@test -e $(BUILD)/build.ninja || $(call configure,$(BUILD),-DMSSDFS_TESTS=OFF)
	@cmake --build $(BUILD) -j $(JOBS)

.PHONY: test
test: packages-test ## run every test, and count those that passed, failed and were skipped
	@status=0; $(MAKE) test-stages || status=$$?; $(MAKE) test-summary && exit $$status

# A stage that fails does not keep the others from running.
.PHONY: test-stages
test-stages:
	@rm -rf $(reports)
	@SUMMARY=later $(MAKE) --keep-going $(test_stages)

.PHONY: test-summary
test-summary: ## print the last `make test`'s summary again
	@python3 scripts/test_summary.py $(test_stages:%=$(reports)/%.xml)

.PHONY: build-tests
build-tests: packages-build packages-test
	@$(call configure,$(BUILD),-DMSSDFS_TESTS=ON)
	@cmake --build $(BUILD) -j $(JOBS) --target all tests

.PHONY: test-host
test-host: build-tests ## run the host's tests; TESTS=REGEX selects some
	$(call ctest,$(BUILD),-LE guest)

.PHONY: build-asan
build-asan: packages-build packages-test
	@$(call build_sanitized,$(BUILD)/asan,address$(comma)undefined,tests)

# These take minutes there, and run code that other tests run too. `make soak-asan` has them.
slow_when_sanitized := ^CrashtestSites|^BenchCommand.RunsTheSuites|CrashtestMode.*/sync$$|CrashtestThreads.*/strict$$
slow_when_sanitized := $(slow_when_sanitized)|EveryFamilyKeeps|MetadataIsPaged|MoreFilesThanAMount

.PHONY: soak-asan
soak-asan: TEST_SECONDS = 6000
soak-asan: build-asan ## run the tests that test-asan leaves out for their length
	$(call ctest,$(BUILD)/asan,-LE guest -R '$(slow_when_sanitized)')

.PHONY: test-asan
test-asan: build-asan ## run them under AddressSanitizer and UBSan
	$(call ctest,$(BUILD)/asan,-LE guest -E '$(slow_when_sanitized)')

.PHONY: build-tsan
build-tsan: packages-build packages-test
	@$(call build_sanitized,$(BUILD)/tsan,thread,tests-threads)

# GCC 12's ThreadSanitizer cannot start under the address randomisation of recent kernels.
.PHONY: test-tsan
test-tsan: build-tsan ## run the threaded ones under ThreadSanitizer
	setarch -R $(call ctest,$(BUILD)/tsan,-L threads -LE guest)

.PHONY: test-driver
test-driver: guest build-tests ## run all the ulibfs tests in the guest, where `test` runs a selection
	for kernel in $(KERNELS); do \
	  $(BUILD)/bin/mssdfs vm --kernel $$kernel --clean-log --memory-zone 256M --block-zone 256M -- \
	    tests/ulibfs/run-on-device.sh /dev/mssd0 '*' || exit; \
	done

.PHONY: soak
soak: TEST_SECONDS = 6000
soak: build-tests ## run the random tests 20 times as long, from a new seed
	MSSDFS_SEED=$${MSSDFS_SEED:-$$(date +%s)} MSSDFS_TEST_SCALE=$${MSSDFS_TEST_SCALE:-20} \
	  $(call ctest,$(BUILD),-L random -LE guest)

.PHONY: shared-lines
shared-lines: build-tests ## count the cache lines that two threads both write, and name them
	@echo '| work | calls | transfers for each thousand | lines |'
	@MSSDFS_TEST_NAME_LINES=1 MSSDFS_TEST_SCALE=$${MSSDFS_TEST_SCALE:-20} \
	  $(BUILD)/bin/ulibfs_sharing_test --gtest_brief=1

.PHONY: lint
lint: lint-host lint-module ## check all code with clang-format, clang-tidy, shellcheck and mypy

# A folder of its own, because clang-tidy needs each file's command, and cannot read GCC's
# precompiled headers.
.PHONY: lint-host
lint-host: packages-build packages-test packages-lint ## the same but for the module; FILES=... selects some
	@$(call configure,$(BUILD)/lint,-DMSSDFS_TESTS=ON -DCMAKE_UNITY_BUILD=OFF \
	  -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON -DMSSDFS_WERROR=ON)
	@JOBS=$(JOBS) scripts/lint.sh $(BUILD)/lint $(FILES)

.PHONY: format
format: packages-lint ## reformat the C and C++ sources in place
	git ls-files -co --exclude-standard -z '*.c' '*.cc' '*.h' '*.hpp' | xargs -0 clang-format -i

package_groups := $(addprefix packages-,build guest test lint deb root)
.PHONY: $(package_groups)
$(package_groups): packages-%:
	@scripts/install-packages.sh $*

.PHONY: clean
clean: ## remove build/
	rm -rf $(BUILD)

.PHONY: help
help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | expand -t 20

-include emu/guest/guest.mk
-include scripts/install.mk
-include tools/run.mk
-include tests/faults/faults.mk
-include tests/tools/serve/serve.mk
-include tests/programs/programs.mk
-include tests/operations/operations.mk
-include tests/databases/databases.mk
-include tests/compat/compat.mk
-include tests/install/install.mk
