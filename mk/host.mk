# Packages, installation from a clone, and the tests in a full Debian guest.

PACKAGE_VERSION ?= $(shell scripts/version.sh)
PACKAGE_ARCHES ?= amd64 arm64
PACKAGE_FORMATS ?= deb rpm
PACKAGE_DIR ?= dist
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
HOST_ARCH = $(subst x86_64,amd64,$(subst aarch64,arm64,$(shell uname -m)))

CROSS_amd64 := gcc-x86-64-linux-gnu libc6-dev-amd64-cross
CROSS_arm64 := gcc-aarch64-linux-gnu libc6-dev-arm64-cross
COMPILERS = $(foreach arch,$(PACKAGE_ARCHES),$(if $(filter $(HOST_ARCH),$(arch)),gcc libc6-dev,$(CROSS_$(arch))))

# Each test of test/debian is a suite of its own, so that test-full can resume between them.
DEBIAN_TESTS = $(shell sed -n 's/^func Test\([[:alnum:]_]*\).t .*/\1/p' $(filter-out %_bench_test.go,$(wildcard test/debian/*_test.go)))

BUILD_TAGS += debian manuals
TEST_FULL += $(addprefix debian-,$(DEBIAN_TESTS))

.PHONY: package setup-package install uninstall debian bench-containers lint-packaging

package: setup-package
	@VERSION=$(PACKAGE_VERSION) NFPM='$(NFPM)' packaging/package.sh '$(PACKAGE_DIR)' '$(PACKAGE_ARCHES)' '$(PACKAGE_FORMATS)'

# Without dpkg nothing is installed, and packaging/stage.sh names what it lacks.
setup-package:
	@scripts/setup.sh $(if $(shell command -v dpkg-query),libpam0g-dev $(COMPILERS))

# With DESTDIR the files are only copied; without it enforcement starts.
install:
	stage=$$(mktemp -d) && trap 'rm -r "$$stage"' EXIT && \
		VERSION=$(PACKAGE_VERSION) packaging/stage.sh $(HOST_ARCH) "$$stage" && \
		packaging/install.sh "$$stage" $(DESTDIR)

# The configuration and the labels stay.
uninstall:
	macagent-setup disable
	xargs -d '\n' rm -f </usr/lib/macagent/files
	find /usr/lib/macagent /usr/share/macagent /usr/share/doc/macagent /usr/share/licenses/macagent -type d -empty -delete
	systemctl daemon-reload

debian: generate setup-guest
	@scripts/setup.sh git lintian mmdebstrap rpm
	go test -v -count=1 -vet=off -timeout 4h -tags debian -run "$$RUN" ./test/debian

bench-containers: generate setup-guest
	@scripts/setup.sh mmdebstrap
	go test -v -count=1 -vet=off -timeout 4h -tags debian,scale -run '^TestScale' ./test/debian

debian-%:
	@$(MAKE) --no-print-directory debian RUN='^Test$*$$$$'

build/%/debian.test:
	GOARCH=$* go test -c -vet=off -tags debian -o $@ ./test/debian/inside

lint-shell: lint-packaging
lint-packaging:
	shellcheck packaging/scripts/* packaging/kernel/*
