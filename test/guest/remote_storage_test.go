//go:build guest

package guest

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAClassifiedProcessWorksOnNFS(t *testing.T) {
	host := enforcingHost(t)
	served := host.volumes("ext4")[0].dir
	host.WriteFile(served+"/work/file", contents)
	host.serveNFS(served)
	top := host.Mount("nfs", "127.0.0.1:/work", "vers=4.1,addr=127.0.0.1,clientaddr=127.0.0.1,soft,noac")
	const look = `cd "$1"; ls -l >/dev/null; df . >/dev/null; cat file`

	host.As("2").Shell(look, top).Prints(contents)
	host.As("2").Do(storageMkdir, top+"/dir").Denied("level")
	onlyTruncatedBy(host.As("0"), host.As("2"), "level", top+"/file")

	host.LabelTree("2", top)
	host.As("2").Shell(`mkdir "$1/dir"; echo mine >"$1/file"; sync "$1/file"; `+look, top).Prints("mine\n")
	host.As("0").List(top).Denied("level")
	host.LabelTree("0", top)
	host.unmountIdle(top)
}

// serveNBD gives the kernel one end of a socket pair, as nbd-client does, and answers on the other.
func (h *Host) serveNBD(size int) (device string) {
	const setSocket, setSize, run, disconnect = 0xab00, 0xab02, 0xab03, 0xab08
	h.Command("modprobe", "nbd", "nbds_max=1").Succeeds()
	device = "/dev/nbd0"
	control, err := unix.Open(device, unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(h.t, err)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(h.t, errors.Join(err, unix.IoctlSetInt(control, setSocket, pair[0]), unix.IoctlSetInt(control, setSize, size)))
	go answerNBD(os.NewFile(uintptr(pair[1]), "nbd"), make([]byte, size))
	ended := make(chan error)
	go func() {
		// A signal would end the device, and Go sends its threads some.
		blockSignalsOnThisThread()
		ended <- unix.IoctlSetInt(control, run, 0)
	}()
	h.t.Cleanup(func() {
		must(h.t, errors.Join(unix.IoctlSetInt(control, disconnect, 0), <-ended, unix.Close(control), unix.Close(pair[0])))
	})
	eventually(h.t, "the device to start", func() bool { return errorOf(os.Stat("/sys/block/nbd0/pid")) == nil })
	return device
}

func blockSignalsOnThisThread() {
	runtime.LockOSThread()
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &unix.Sigset_t{Val: [16]uint64{^uint64(0)}}, nil) // The arguments are valid.
}

func answerNBD(client *os.File, disk []byte) {
	const replyMagic, read, write = 0x67446698, 0, 1
	defer client.Close()
	for {
		var request struct {
			_              uint32
			_, Kind        uint16
			Cookie, Offset uint64
			Length         uint32
		}
		if binary.Read(client, binary.BigEndian, &request) != nil || request.Kind > write {
			return
		}
		blocks := disk[request.Offset:][:request.Length]
		reply := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, replyMagic<<32), request.Cookie)
		if request.Kind == read {
			reply = append(reply, blocks...)
		} else if _, err := io.ReadFull(client, blocks); err != nil {
			return
		}
		if _, err := client.Write(reply); err != nil {
			return
		}
	}
}

func TestAClassifiedProcessWorksOnANetworkBlockDevice(t *testing.T) {
	host := enforcingHost(t)
	device := host.serveNBD(8 << 20)
	host.Command("mkfs.ext4", "-qF", device).Succeeds()
	top := host.Mount("ext4", device, "")
	host.LabelTree("2", top)

	// Direct I/O is sent by the task itself.
	host.As("2").Shell(`cd "$1"; yes | head -c 8192 | dd of=file bs=4096 iflag=fullblock oflag=direct conv=fsync status=none
		dd if=file bs=4096 iflag=direct status=none | wc -l`, top).Prints("4096\n")
	host.As("0").Read(top + "/file").Denied("level")
	host.unmountIdle(top)
}
