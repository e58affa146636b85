# The tag "driven" marks tests of test/guest that only a test of test/boot runs.
BUILD_TAGS += driven scale

.PHONY: bench-scale

# Prints the figures of docs/storage.md. RUN picks among the TestScale functions.
bench-scale: setup-guest generate
	MACAGENT_KERNEL=$(KERNEL) go test -v -count=1 -vet=off -timeout 4h -tags boot,scale \
		-run "$${RUN:-^TestScale}" ./test/boot
