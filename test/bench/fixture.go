package main

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

//go:embed data
var data embed.FS

const (
	dataDir    = "/tmp/data"
	workerPath = "/usr/local/bin/worker"
	loopDevice = "/dev/loop0"

	treeDirs, treeFiles = 10, 15
	sourceFiles         = 2
)

// shell runs a command in the guest, unconfined.
func shell(command string) error {
	if out, err := exec.Command("sh", "-ec", command).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", command, err, out)
	}
	return nil
}

// seedRandom declares the kernel's generator ready. Until then each fork and each new inode pays
// some 10,000 instructions for a random number, which no running host does.
func seedRandom() error {
	device, err := os.Open("/dev/random")
	if err != nil {
		return err
	}
	defer device.Close()
	return unix.IoctlSetPointerInt(int(device.Fd()), unix.RNDADDTOENTCNT, 512)
}

// makeDisk compiles the worker and mounts an empty ext4. The disk is in memory, because an
// emulated clock leaps ahead while the guest waits for a device.
func makeDisk() error {
	if err := os.CopyFS(filepath.Dir(dataDir), data); err != nil {
		return err
	}
	const uuid = "6d616361-6765-4e74-8000-62656e636800"
	err := shell(`cc -o ` + workerPath + ` ` + dataDir + `/worker.c
		modprobe loop
		truncate -s 96M /tmp/disk
		mkfs.ext4 -q -b 4096 -N 8192 -U ` + uuid + ` -E lazy_itable_init=0,hash_seed=` + uuid + ` /tmp/disk
		losetup ` + loopDevice + ` /tmp/disk`)
	if err != nil {
		return err
	}
	return mount()
}

func mount() error { return unix.Mount(loopDevice, mountPoint, "ext4", 0, "") }

// remount empties the inode, dentry and page caches of the benchmark's filesystem alone.
func remount() error {
	if err := unix.Unmount(mountPoint, 0); err != nil {
		return fmt.Errorf("unmount %s: %w", mountPoint, err)
	}
	return mount()
}

func makeFiles() error {
	program, err := os.ReadFile("/usr/bin/true")
	errs := []error{err}
	write := func(content, format string, args ...any) {
		path := fmt.Sprintf(format, args...)
		errs = append(errs, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o755))
	}

	write("secret\n", secretFile)
	for i := range coldFiles {
		write("x", deepDir+"/file%03d", i)
	}
	for i := range coldPrograms {
		write(string(program), deepDir+"/true%03d", i)
	}
	for i := range treeDirs * treeFiles {
		text := strings.Repeat("a line of hay, much like the one before it\n", 10+i*37%170)
		write(text+"needle\n", workDir+"/tree/%02d/%02d.txt", i/treeFiles, i%treeFiles)
	}
	const headers = "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n"
	objects := "main.o"
	write(headers+"int main(void) { return 0; }\n", workDir+"/src/main.c")
	for i := range sourceFiles - 1 {
		write(fmt.Sprintf("%sint part%d(char *s) { return puts(s) + strlen(s); }\n", headers, i), workDir+"/src/part%d.c", i)
		objects += fmt.Sprintf(" part%d.o", i)
	}
	write("program: "+objects+"\n\t$(CC) -o $@ $^\n", workDir+"/src/Makefile")
	return errors.Join(append(errs, shell("cd "+workDir+"; mkdir out a/new; tar --sort=name -cf tree.tar tree"))...)
}
