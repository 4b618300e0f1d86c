# The long runs of tests/install. The last two need root, for debootstrap.

GOALS ?= run test
# The releases of Debian that those two try, one after the other.
DEBIAN ?= 12 13

.PHONY: test-fetch
test-fetch: programs ## build the last commit into another CMake project, from its git URL
	PATH="$(abspath $(BUILD))/bin:$$PATH" tests/install/fetch_content.sh build

.PHONY: test-packages
test-packages: packages-root ## build, install and use the Debian packages in new roots of Debian 12 and 13
	for release in $(DEBIAN); do JOBS=$(JOBS) tests/install/packages.sh $$release || exit; done

.PHONY: test-fresh
test-fresh: packages-root ## run `make run test`, or other GOALS, on a clone in new roots of Debian 12 and 13
	for release in $(DEBIAN); do \
	  tests/install/fresh.sh $$release $(GOALS) $(if $(TESTS),TESTS='$(TESTS)') || exit; \
	done
