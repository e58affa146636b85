# Packages, installation from a clone, and the tests in a full Debian guest.

# A package's version must start with a digit and grow from one commit to the next.
PACKAGE_VERSION ?= 0.1.$(shell git rev-list --count HEAD 2>/dev/null || echo 0)
PACKAGE_ARCHES ?= amd64 arm64
PACKAGE_FORMATS ?= deb rpm
PACKAGE_DIR ?= dist
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
HOST_ARCH = $(shell go env GOHOSTARCH)

CROSS_amd64 := gcc-aarch64-linux-gnu libc6-dev-arm64-cross
CROSS_arm64 := gcc-x86-64-linux-gnu libc6-dev-amd64-cross

BUILD_TAGS += debian manuals
TEST_FULL += debian

.PHONY: package setup-package install uninstall debian lint-packaging

package: setup-package
	@mkdir -p $(PACKAGE_DIR)
	@set -e; for arch in $(PACKAGE_ARCHES); do \
		VERSION=$(PACKAGE_VERSION) packaging/stage.sh $$arch; \
		for format in $(PACKAGE_FORMATS); do \
			ARCH=$$arch VERSION=$(PACKAGE_VERSION) $(NFPM) package \
				--config packaging/nfpm.yaml --packager $$format --target $(PACKAGE_DIR); \
		done; \
	done

setup-package:
	@scripts/setup.sh gcc libpam0g-dev $(CROSS_$(HOST_ARCH))

# With DESTDIR the files are only copied; without it enforcement starts.
install:
	VERSION=$(PACKAGE_VERSION) packaging/stage.sh $(HOST_ARCH)
	packaging/install.sh build/stage/$(HOST_ARCH) $(DESTDIR)

# The configuration and the labels stay.
uninstall:
	macagent-setup disable
	xargs -d '\n' rm -f </usr/lib/macagent/files
	rmdir /usr/lib/macagent /usr/share/macagent /usr/share/doc/macagent
	systemctl daemon-reload

debian: generate setup-guest setup-package
	@scripts/setup.sh mmdebstrap rpm
	go test -v -count=1 -vet=off -timeout 2h -tags debian -run "$$RUN" ./test/debian

build/%/debian.test:
	GOARCH=$* go test -c -vet=off -tags debian -o $@ ./test/debian/inside

lint-shell: lint-packaging
lint-packaging:
	shellcheck packaging/scripts/*
