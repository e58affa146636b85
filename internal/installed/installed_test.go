package installed

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf/btf"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Debian's own images, xz among them, are read in test/boot. These are the other wrappings.

const release = "6.8.0-45-generic"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path string, data []byte) string {
	t.Helper()
	check(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)))
	return path
}

func rawTypes(t *testing.T, name string, padding int) []byte {
	t.Helper()
	builder, err := btf.NewBuilder([]btf.Type{&btf.Struct{Name: name}, &btf.Struct{Name: strings.Repeat("x", padding)}}, nil)
	check(t, err)
	raw, err := builder.Marshal(nil, nil)
	check(t, err)
	return raw
}

// arm64Image has decoys before both the banner and the types, as a real kernel has.
func arm64Image(t *testing.T) []byte {
	t.Helper()
	return slices.Concat(make([]byte, 0x38), []byte("ARM\x64"), make([]byte, 1024),
		[]byte("Linux version %s (%s)\x00Linux version "+release+" (buildd)\x00"),
		rawTypes(t, "of_a_program", 1), []byte("\x9f\xeb\x01\x00"), rawTypes(t, "task_struct", smallestTypes))
}

func pack(t *testing.T, format string, data []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	var writer io.WriteCloser
	var err error
	switch format {
	case "gzip":
		writer = gzip.NewWriter(&packed)
	case "zstd":
		writer, err = zstd.NewWriter(&packed)
	case "lz4":
		legacy := lz4.NewWriter(&packed)
		writer, err = legacy, legacy.Apply(lz4.LegacyOption(true))
	}
	check(t, err)
	_, err = writer.Write(data)
	check(t, errors.Join(err, writer.Close()))
	return packed.Bytes()
}

func bzImage(payload []byte) []byte {
	header := make([]byte, 1024+16)
	header[0x1f1] = 1
	copy(header[0x202:], "HdrS")
	binary.LittleEndian.PutUint32(header[0x248:], 16)
	binary.LittleEndian.PutUint32(header[0x24c:], uint32(len(payload)))
	return slices.Concat(header, payload, []byte("a signature"))
}

func zboot(payload []byte) []byte {
	header := make([]byte, 1024)
	copy(header, "MZ\x00\x00zimg")
	binary.LittleEndian.PutUint32(header[8:], 1024)
	binary.LittleEndian.PutUint32(header[12:], uint32(len(payload)))
	return slices.Concat(header, payload, []byte("a signature"))
}

// unified makes a PE file whose one section is .linux.
func unified(image []byte) []byte {
	header := make([]byte, 512)
	copy(header, "MZ")
	header[0x3c] = 0x80
	copy(header[0x80:], "PE\x00\x00\x64\x86\x01")
	copy(header[0x98:], ".linux")
	binary.LittleEndian.PutUint32(header[0x98+16:], uint32(len(image)))
	binary.LittleEndian.PutUint32(header[0x98+20:], 512)
	return append(header, image...)
}

func TestEveryWrappingOfAnImageIsRead(t *testing.T) {
	image := arm64Image(t)
	size := binary.LittleEndian.AppendUint32(nil, uint32(len(image)))
	for name, file := range map[string][]byte{
		"Image":         image,
		"Image.gz":      pack(t, "gzip", image),
		"zboot, gzip":   zboot(pack(t, "gzip", image)),
		"zboot, zstd":   zboot(pack(t, "zstd", image)),
		"bzImage, gzip": bzImage(pack(t, "gzip", image)),
		"bzImage, zstd": bzImage(append(pack(t, "zstd", image), size...)),
		"bzImage, lz4":  bzImage(append(pack(t, "lz4", image), size...)),
		"unified":       unified(bzImage(pack(t, "gzip", image))),
	} {
		t.Run(name, func(t *testing.T) {
			boot := filepath.Join(t.TempDir(), "boot")
			write(t, boot+"/config-"+release, []byte("# CONFIG_A is not set\nCONFIG_LSM=\"yama,bpf\"\n"))
			kernel, err := Open(write(t, boot+"/vmlinuz", file))
			check(t, err)
			if kernel.Release != release || fmt.Sprint(kernel.Config) != "map[CONFIG_LSM:yama,bpf]" || kernel.Types == nil {
				t.Fatalf("got %+v", kernel)
			}
			_, err = kernel.Types.AnyTypeByName("task_struct")
			check(t, err)
		})
	}
}

func TestWhatIsNoImageIsRefusedWithTheCause(t *testing.T) {
	dir := t.TempDir()
	whole := bzImage(pack(t, "gzip", arm64Image(t)))
	damaged := slices.Clone(whole)
	clear(damaged[1100:1200])
	huge := write(t, dir+"/huge", nil)
	check(t, errors.Join(os.Truncate(huge, maxSize+1), syscall.Mkfifo(dir+"/fifo", 0o600)))
	for path, want := range map[string]string{
		dir + "/absent":                   "no such file",
		dir:                               "not a regular file",
		dir + "/fifo":                     "not a regular file",
		huge:                              "larger than 512 MiB",
		write(t, dir+"/empty", nil):       "not a Linux kernel",
		write(t, dir+"/damaged", damaged): "decompress",
		write(t, dir+"/short", whole[:len(whole)-100]):                        "cut short",
		write(t, dir+"/lzo", bzImage([]byte("\x89LZO and so on"))):            "lzo",
		write(t, dir+"/escape", []byte("\x7fELF Linux version 6/../../x (y")): "not a Linux kernel",
		write(t, dir+"/text", []byte("Linux version 6.1 (notes)")):            "not a Linux kernel",
	} {
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", path, err, want)
		}
	}
}

func TestTheNextCommandLineComesFromTheBootLoader(t *testing.T) {
	type files = map[string]string
	const defaults = "GRUB_CMDLINE_LINUX='lsm=first'\nGRUB_CMDLINE_LINUX_DEFAULT=quiet\n"
	for name, c := range map[string]struct {
		files       files
		lsm, advice string
	}{
		"no boot loader": {files{"proc/cmdline": "lsm=a lsm=b -- lsm=c\n"}, "b", "replace lsm=b with lsm=x"},
		"GRUB, before its entry is written": {files{
			"boot/grub/grub.cfg": "linux /vmlinuz-6.1 lsm=other\n", "etc/default/grub": defaults,
			"etc/default/grub.d/a.cfg": `GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX lsm=second"`,
		}, "second", "replace lsm=second with lsm=x"},
		"GRUB's entry, which update-grub has not refreshed": {files{
			"boot/grub/grub.cfg": "\tlinux\t/boot/vmlinuz-" + release + " ro quiet\n", "etc/default/grub": defaults,
		}, "", `GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX lsm=x" to /etc/default/grub.d/macagent.cfg, and run update-grub`},
		"an entry of RHEL's": {files{
			"boot/loader/entries/id-" + release + ".conf": "title x\noptions ro\n", "etc/default/grub": defaults, "usr/sbin/grubby": "",
		}, "", `grubby --update-kernel=ALL --args="lsm=x"`},
		"systemd-boot": {files{"etc/kernel/cmdline": "ro\n", "proc/cmdline": "lsm=old"}, "", "add lsm=x to the line in /etc/kernel/cmdline"},
	} {
		t.Run(name, func(t *testing.T) {
			root := t.TempDir()
			for path, text := range c.files {
				write(t, filepath.Join(root, path), []byte(text))
			}
			cmdline := NextCmdline(t.Context(), root, release)
			if got, _ := cmdline.Value("lsm"); got != c.lsm {
				t.Errorf("lsm is %q in %+v, want %q", got, cmdline, c.lsm)
			}
			if got := cmdline.HowToSet("lsm", "x"); !strings.Contains(got, c.advice) {
				t.Errorf("the advice is %q, want %q in it", got, c.advice)
			}
		})
	}
}
