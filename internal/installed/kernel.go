// Package installed reads a kernel that is on the disk and need not be running:
// its types, its configuration, its modules, and the command line it will get.
package installed

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf/btf"
)

// Kernel is an image and what was installed with it.
type Kernel struct {
	// Release is what `uname -r` will say.
	Release string
	// Types is nil if the kernel was built without BTF.
	Types *btf.Spec
	// Config maps "CONFIG_X" to its value. It is nil if no configuration was found.
	Config map[string]string
	// ModulesDir is empty if no modules were found.
	ModulesDir string
}

// Open reads an image. It looks for the rest beside it, and then in the system's own places.
func Open(path string) (*Kernel, error) {
	file, err := readLimited(path)
	if err != nil {
		return nil, err
	}
	image, err := unpackImage(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	k := &Kernel{Release: releaseIn(image)}
	if k.Release == "" {
		return nil, fmt.Errorf("%s: %w", path, errNoKernel)
	}
	if k.Types, err = typesIn(image); err != nil {
		return nil, fmt.Errorf("%s: read the kernel's type information (BTF): %w", path, err)
	}
	dir := filepath.Dir(path)
	for _, root := range []string{dir + "/..", dir + "/../usr", "/", "/usr"} {
		modules := filepath.Join(root, "lib/modules", k.Release)
		if _, err := os.Stat(filepath.Join(modules, "modules.builtin")); err == nil {
			k.ModulesDir = modules
			break
		}
	}
	k.Config = Config(k.Release, filepath.Join(dir, "config-"+k.Release), filepath.Join(dir, "config"))
	return k, nil
}

// Config reads the first of the files that exists, or else the release's installed configuration.
func Config(release string, files ...string) map[string]string {
	for _, path := range append(files, "/boot/config-"+release, "/lib/modules/"+release+"/config") {
		text, _ := readLimited(path) // what cannot be read has no options
		options := map[string]string{}
		for line := range strings.Lines(string(text)) {
			if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && strings.HasPrefix(name, "CONFIG_") {
				options[name] = strings.Trim(value, `"`)
			}
		}
		if len(options) > 0 {
			return options
		}
	}
	return nil
}

// releaseIn finds the banner. The release becomes part of paths, so it must be a plain word.
func releaseIn(image []byte) string {
	for {
		var found bool
		if _, image, found = bytes.Cut(image, []byte("Linux version ")); !found {
			return ""
		}
		word, _, found := strings.Cut(string(image[:min(len(image), 80)]), " (")
		if found && word != "" && word[0] >= '1' && word[0] <= '9' &&
			!strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' }) {
			return word
		}
	}
}

// typesIn searches, because an arm64 image has no table of sections. It may also contain the
// types of built-in BPF programs, which are far smaller than the kernel's own.
func typesIn(image []byte) (*btf.Spec, error) {
	var largest []byte
	for magic := []byte{0x9f, 0xeb, 1, 0}; ; image = image[len(magic):] {
		start := bytes.Index(image, magic)
		if start < 0 || len(image)-start < 24 {
			break
		}
		image = image[start:]
		word := func(i int) uint64 { return uint64(binary.LittleEndian.Uint32(image[4*i:])) }
		header, typesAt, typesSize, namesAt, namesSize := word(1), word(2), word(3), word(4), word(5)
		size := header + namesAt + namesSize
		if header >= 24 && header <= 256 && typesAt == 0 && typesSize <= namesAt &&
			size <= uint64(len(image)) && size > uint64(len(largest)) {
			largest = image[:size]
		}
	}
	if len(largest) < smallestTypes {
		return nil, nil
	}
	return btf.LoadSpecFromReader(bytes.NewReader(largest))
}

const smallestTypes = 256 << 10

// ModuleTypes returns the types of a module, which are the kernel's if it is built in, or nil if
// this kernel has no such module.
func (k *Kernel) ModuleTypes(name string) (*btf.Spec, error) {
	builtIn, err := os.ReadFile(filepath.Join(k.ModulesDir, "modules.builtin"))
	if err != nil {
		return nil, err
	}
	if bytes.Contains(builtIn, []byte("/"+name+".ko\n")) {
		return k.Types, nil
	}
	var types *btf.Spec
	err = filepath.WalkDir(k.ModulesDir+"/", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !strings.HasPrefix(entry.Name(), name+".ko") {
			return err
		}
		if types, err = k.readModule(path); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return fs.SkipAll
	})
	return types, err
}

func (k *Kernel) readModule(path string) (*btf.Spec, error) {
	data, err := readLimited(path)
	if err == nil {
		data, err = decompress(data)
	}
	if err != nil {
		return nil, err
	}
	module, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	section := module.Section(".BTF")
	if section == nil || section.ReaderAt == nil {
		return nil, errors.New("it has no type information: the kernel needs CONFIG_DEBUG_INFO_BTF_MODULES=y")
	}
	return btf.LoadSplitSpecFromReader(section, k.Types)
}
