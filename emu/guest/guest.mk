# The guest: for each kernel, the module and what boots it. `mssdfs vm` looks in $(BUILD)/guest.

host_kernels := $(shell emu/guest/list-kernels.sh)
KERNELS ?= $(host_kernels)
# Several build folders can share the unpacked kernels.
KERNEL_CACHE ?= $(BUILD)/kernels

guest_folder := $(BUILD)/guest
module_sources := $(wildcard kdriver/*.[ch] ppt/*.[ch]) kdriver/Kbuild
guest_scripts := $(patsubst emu/guest/%,$(guest_folder)/%,$(wildcard emu/guest/bin/*))
guest_modules := $(KERNELS:%=$(guest_folder)/%/mssd.ko)
guest_images := $(KERNELS:%=$(guest_folder)/%/initramfs)

all: guest

.PHONY: guest
guest: packages-guest $(guest_scripts) $(guest_images) $(guest_modules) ## build what `mssdfs vm` boots

.PHONY: module
module: packages-guest $(guest_modules) ## build mssd.ko for each kernel

.PRECIOUS: $(KERNEL_CACHE)/%/release
$(KERNEL_CACHE)/%/release:
	@emu/guest/fetch-kernel.sh $* $(@D)

$(guest_folder)/bin/%: emu/guest/bin/%
	@mkdir -p $(@D) && cp $< $@

$(guest_folder)/%/initramfs: $(KERNEL_CACHE)/%/release emu/guest/init emu/guest/build-image.sh
	@emu/guest/build-image.sh $(<D) $(@D)

$(guest_folder)/%/mssd.ko: $(KERNEL_CACHE)/%/release $(module_sources) emu/guest/build-module.sh
	@emu/guest/build-module.sh $(<D) $(BUILD)/module/$* -j$(JOBS) \
	  $(if $(filter ON,$(WERROR)),KCFLAGS=-Werror)
	@mkdir -p $(@D) && strip --strip-debug -o $@ $(BUILD)/module/$*/mssd.ko

.PHONY: lint-module
lint-module: packages-guest packages-lint $(KERNELS:%=$(KERNEL_CACHE)/%/release) ## check the module with sparse
	@for series in $(KERNELS); do \
	  emu/guest/build-module.sh $(KERNEL_CACHE)/$$series $(BUILD)/module/$$series -j$(JOBS) \
	    KCFLAGS=-Werror C=2 CF=-Wsparse-error || exit; \
	done

# These take about a minute each, or more. All but the first also run on the other kernel.
slow_in_guest := ^RealDevices|ProgramsBehave.*6_12$$|UlibfsPasses.*6_1$$|AllFourPeers.*6_1$$|^MediaErrors.*6_1$$
# These are shorter, and vary a test that stays.
slow_in_guest := $(slow_in_guest)|^OnCxl.*6_1$$|^MemoryImage|^EachBackEnd

.PHONY: soak-guest
soak-guest: guest build-tests ## run the tests that test-guest leaves out for their length
	KERNEL_CACHE=$(abspath $(KERNEL_CACHE)) $(call ctest,$(BUILD),-L guest -j 1 -R '$(slow_in_guest)')

.PHONY: test-guest
test-guest: guest build-tests ## run the tests that boot the guest, on each kernel
	KERNEL_CACHE=$(abspath $(KERNEL_CACHE)) $(call ctest,$(BUILD),-L guest -j 1 -E '$(slow_in_guest)')
