# The audit trail's benchmark, and its checks against the real receivers and a browser.
BUILD_TAGS += receivers
TEST_FULL += events-receivers

.PHONY: events-receivers bench-events

events-receivers: generate setup-guest
	@scripts/setup.sh chromium
	go test -v -count=1 -tags receivers ./contrib ./internal/events/page
	go test -v -count=1 -timeout 30m -tags boot,receivers -run '^TestJournaldAndPromtool$$' ./test/boot

bench-events:
	go test -run '^$$' -bench RawRecordToFile -cpu 1 -benchtime 1000000x -count 3 ./internal/events
