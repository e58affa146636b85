//go:build receivers

package page_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"macagent/internal/events/eventtest"
)

// frames shows the page at the width of a phone and of a desk, and says what the browser made of it.
const frames = `<!DOCTYPE html><iframe src="page.html" width="360"></iframe><iframe src="page.html" width="1280"></iframe>
<script>
onload = () => document.title = [...document.querySelectorAll("iframe")].map(({contentDocument: d, contentWindow: w}) => [
	d.documentElement.scrollWidth <= w.innerWidth ? "fits" : "overflows",
	[...d.querySelectorAll(".chart i")].some(bar => bar.offsetHeight > 50 && bar.offsetWidth > 0) ? "drawn" : "blank",
	w.performance.getEntriesByType("resource").length + " fetched",
	d.title.split(":")[0],
].join()).join(" | ")
</script>`

func TestInChromium(t *testing.T) {
	dir := t.ArtifactDir()
	eventtest.Must(t, os.WriteFile(filepath.Join(dir, "page.html"), examplePage(t, 60), 0o600))
	eventtest.Must(t, os.WriteFile(filepath.Join(dir, "frames.html"), []byte(frames), 0o600))
	load := func(name string) []byte {
		// No name resolves, so the browser reaches no other host.
		cmd := exec.CommandContext(t.Context(), "chromium", "--headless", "--disable-gpu", "--allow-file-access-from-files",
			"--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir="+t.TempDir(),
			"--dump-dom", "file://"+filepath.Join(dir, name))
		if os.Geteuid() == 0 { // the sandbox does not start as root
			cmd.Args = append(cmd.Args, "--no-sandbox")
		}
		document, err := cmd.Output()
		eventtest.Must(t, err)
		return document
	}
	checkPage(t, load("page.html"))
	const good = "fits,drawn,0 fetched,macagent report"
	if got := load("frames.html"); !bytes.Contains(got, []byte("<title>"+good+" | "+good+"</title>")) {
		t.Errorf("got %s", got)
	}
}
