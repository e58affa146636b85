package installed

import (
	"bytes"
	"compress/gzip"
	"debug/pe"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"github.com/pierrec/lz4/v4"
)

// maxSize bounds a file and what it unpacks to. A distribution's kernel is a tenth of it.
const maxSize = 512 << 20

const gzipMagic = "\x1f\x8b"

var (
	errTooLarge  = fmt.Errorf("it is larger than %d MiB", maxSize>>20)
	errNoKernel  = errors.New("it is not a Linux kernel for amd64 or arm64")
	errTruncated = errors.New("the image is cut short")
)

func readLimited(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO must not hang it
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	case info.Size() > maxSize:
		return nil, fmt.Errorf("%s: %w", path, errTooLarge)
	}
	return readAll(file)
}

func readAll(from io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(from, maxSize+1))
	if len(data) > maxSize {
		return nil, errTooLarge
	}
	return data, err
}

func hasAt(data []byte, offset int, magic string) bool {
	return len(data) >= offset && bytes.HasPrefix(data[offset:], []byte(magic))
}

// unpackImage returns the kernel as it will lie in memory, or as an ELF file.
func unpackImage(file []byte) ([]byte, error) {
	if hasAt(file, 0, "MZ") {
		// A unified kernel image holds an ordinary one in a section.
		if unified, err := pe.NewFile(bytes.NewReader(file)); err == nil && unified.Section(".linux") != nil {
			if file, err = readAll(unified.Section(".linux").Open()); err != nil {
				return nil, err
			}
		}
	}
	var start, size uint64
	word := func(offset int) uint64 { return uint64(binary.LittleEndian.Uint32(file[offset:])) }
	switch {
	case hasAt(file, 0x202, "HdrS") && len(file) >= 0x250: // x86's bzImage
		start, size = (uint64(file[0x1f1])+1)*512+word(0x248), word(0x24c)
		// It ends in the unpacked size, which is part of the format only for gzip.
		if size > 4 && !hasAt(file, int(start), gzipMagic) {
			size -= 4
		}
	case hasAt(file, 4, "zimg") && len(file) >= 16: // an EFI program that unpacks an arm64 Image
		start, size = word(8), word(12)
	default: // an Image, which the boot loader may have to unpack
		size = uint64(len(file))
	}
	if start+size > uint64(len(file)) {
		return nil, errTruncated
	}
	image, err := decompress(file[start : start+size])
	if err == nil && !hasAt(image, 0x38, "ARM\x64") && !hasAt(image, 0, "\x7fELF") {
		return nil, errNoKernel
	}
	return image, err
}

// decompress returns data that is not compressed as it is.
func decompress(data []byte) (_ []byte, err error) {
	var plain io.Reader
	switch packed := bytes.NewReader(data); {
	case hasAt(data, 0, gzipMagic):
		var reader *gzip.Reader
		if reader, err = gzip.NewReader(packed); err == nil {
			reader.Multistream(false)
			plain = reader
		}
	case hasAt(data, 0, "\xfd7zXZ"):
		plain, err = xz.NewReader(packed, 0)
	case hasAt(data, 0, "\x28\xb5\x2f\xfd"):
		var reader *zstd.Decoder
		if reader, err = zstd.NewReader(packed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(false)); err == nil {
			defer reader.Close()
			plain = reader
		}
	case hasAt(data, 0, "\x02\x21\x4c\x18"):
		plain = lz4.NewReader(packed)
	case hasAt(data, 0, "BZh"), hasAt(data, 0, "\x89LZO"), hasAt(data, 0, "\x5d\x00\x00"):
		return nil, errors.New("it is compressed with bzip2, lzo or lzma; macagent reads gzip, xz, zstd and lz4")
	default:
		return data, nil
	}
	if err == nil {
		data, err = readAll(plain)
	}
	if err != nil {
		return nil, fmt.Errorf("decompress: %w", err)
	}
	return data, nil
}
