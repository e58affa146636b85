package sink

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// openStdout writes to a copy of descriptor 1, on which a closed pipe is an
// error. On the original, Go would end the process.
func openStdout(c Config, opts Options) (sink, error) {
	if opts.Stdout != nil {
		return newLineSink(nopCloser{opts.Stdout}, c), nil
	}
	fd, err := unix.FcntlInt(uintptr(unix.Stdout), unix.F_DUPFD_CLOEXEC, unix.Stderr+1)
	if err != nil {
		return nil, err
	}
	return newLineSink(os.NewFile(uintptr(fd), "stdout"), c), nil
}

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }
