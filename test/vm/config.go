package vm

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Config describes one boot. Only Script is required.
type Config struct {
	// Kernel defaults to Selected().
	Kernel Kernel
	// Script is run by /bin/sh as root. The guest powers off, without syncing, when it ends.
	Script string
	// Cmdline is added to the kernel's command line.
	Cmdline string
	// CPUs defaults to 1 and MemoryMB to 1024.
	CPUs, MemoryMB int
	// ICount makes one guest nanosecond one instruction. It needs one CPU and no KVM.
	ICount bool
	// KVM uses hardware virtualisation. MACAGENT_KVM=1 asks for it wherever it can apply.
	KVM bool
	// Disks appear as /dev/vda, /dev/vdb and so on, in this order, and as /dev/disk/NAME.
	Disks []Disk
	// Files maps absolute guest paths to the host files copied there. Of /usr, only
	// /usr/local is writable.
	Files map[string]string
	// NoAgent leaves macagent out of the guest. Tests puts the test/guest binary in.
	NoAgent, Tests bool
	// Plug, if set, gives the guest a network card that leads to another guest.
	Plug *Plug
	// QEMUArgs are added to QEMU's command line.
	QEMUArgs []string
	// Timeout bounds the whole boot and defaults to 20 minutes.
	Timeout time.Duration
	// Output, if set, receives the script's output as it is printed.
	Output io.Writer
}

// Disk is a raw image on the host. It keeps its contents from one boot to the next.
type Disk struct {
	// Name, of at most 20 characters, identifies the disk whatever its position.
	Name string
	Path string
}

// NewDisk creates a blank, sparse disk in dir. The guest formats it.
func NewDisk(dir, name string, sizeMB int64) (Disk, error) {
	disk := Disk{Name: name, Path: filepath.Join(dir, name+".img")}
	if err := os.WriteFile(disk.Path, nil, 0o600); err != nil {
		return Disk{}, err
	}
	return disk, os.Truncate(disk.Path, sizeMB<<20)
}

// qemu returns QEMU's command line. The kernel logs to one serial line, kept in a file, and
// the script has another on QEMU's standard streams, so neither cuts into the other's lines.
func (c Config) qemu(kernelDir, userlandDir, dir string) []string {
	cpu, accel := "qemu64", "tcg,tb-size=256"
	args := []string{"qemu-system-x86_64", "-M", "pc", "-device", "isa-serial,chardev=job,index=1"}
	cmdline := "console=ttyS0 MACAGENT_GUEST=ttyS1 no_timer_check tsc=reliable"
	// This shortens the boot, but a cloud build finds its interrupt controller only through ACPI.
	if !strings.Contains(string(c.Kernel), "cloud") {
		cmdline += " pci=noacpi"
	}
	if c.Kernel.Arch() == "arm64" {
		cpu = "cortex-a53"
		args = []string{"qemu-system-aarch64", "-M", "virt", "-device", "pci-serial,chardev=job"}
		cmdline = "console=ttyAMA0 MACAGENT_GUEST=ttyS0"
	}
	if c.KVM {
		cpu, accel = "host", "kvm"
	}
	if c.ICount {
		args = append(args, "-icount", "shift=0,sleep=off")
	}
	// A starved emulator looks like a lock-up to the kernel's watchdogs; the host times out instead.
	// Without norandmaps QEMU translates libc afresh for every process.
	cmdline += " loglevel=5 panic=-1 oops=panic panic_on_warn=1 mitigations=off cryptomgr.notests" +
		" norandmaps nowatchdog rcupdate.rcu_cpu_stall_suppress=1 " + c.Cmdline
	if Full() {
		cmdline += " MACAGENT_SLOW=1"
	}
	args = append(args,
		"-nodefaults", "-no-reboot", "-display", "none", "-nic", "none", "-accel", accel, "-cpu", cpu,
		"-smp", strconv.Itoa(cmp.Or(c.CPUs, 1)), "-m", strconv.Itoa(cmp.Or(c.MemoryMB, 1024)),
		"-chardev", "stdio,id=job,signal=off", "-serial", "file:"+filepath.Join(dir, kernelLogName),
		"-kernel", filepath.Join(kernelDir, "image"),
		"-initrd", filepath.Join(dir, initramfsName), "-append", cmdline)
	args = append(args, c.QEMUArgs...)
	if c.Plug != nil {
		args = append(args, c.Plug.qemu()...)
	}
	for _, disk := range c.Disks {
		args = append(args, disk.qemu("cache=unsafe")...)
	}
	userland := Disk{Name: "userland", Path: filepath.Join(userlandDir, "usr.img")}
	return append(args, userland.qemu("readonly=on")...)
}

func escapeCommas(path string) string { return strings.ReplaceAll(path, ",", ",,") }

func (d Disk) qemu(option string) []string {
	return []string{
		"-drive", fmt.Sprintf("if=none,format=raw,id=%s,file=%s,%s", d.Name, escapeCommas(d.Path), option),
		"-device", fmt.Sprintf("virtio-blk-pci,drive=%s,serial=%[1]s", d.Name),
	}
}
