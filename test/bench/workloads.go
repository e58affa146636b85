package main

// The guest's files. A file in deepDir is four directories down.
const (
	mountPoint = "/mnt"
	secretFile = mountPoint + "/secret"
	workDir    = mountPoint + "/work"
	deepDir    = workDir + "/a/b"

	// coldFiles and coldPrograms are how many different files a cold pass touches, once each.
	coldFiles    = 100
	coldPrograms = 10
)

// A workload is one row of the tables.
type workload struct {
	name, title string
	// operation and text are what the worker is sent: text is a path prefix or a shell command.
	operation, text string
	// warm is the number of operations in a warm batch and cold in a cold one. Work that
	// touches no file has no cold figure.
	warm, cold int
	// reset, a shell command that is not timed, undoes a whole job.
	reset string
}

func (w workload) isJob() bool { return w.operation == "shell" }

// Work that leaves objects for RCU to free has batches of several timer ticks.
var workloads = []workload{
	{"read", "1-byte read", "read", deepDir + "/file", 1000, coldFiles, ""},
	{"write", "1-byte write", "write", deepDir + "/file", 1000, coldFiles, ""},
	{"open", "open+close", "open", deepDir + "/file", 1500, coldFiles, ""},
	{"stat", "stat", "stat", deepDir + "/file", 500, coldFiles, ""},
	{"create", "create+unlink", "create", workDir + "/a/new/file", 150, coldFiles, ""},
	{"fork", "fork+wait", "fork", "", 60, 0, ""},
	{"exec", "fork+exec", "exec", deepDir + "/true", 12, coldPrograms, ""},
	{"socket", "socket round trip", "socket", "", 200, 0, ""},
	{
		"tar", "unpack a tar", "shell", "cd " + workDir + " && tar -xf tree.tar -C out", 1, 1,
		"rm -rf " + workDir + "/out/tree",
	},
	{"grep", "grep a tree", "shell", "cd " + workDir + " && grep -r needle tree >/dev/null", 1, 1, ""},
	{
		"build", "C build", "shell", "cd " + workDir + "/src && make -s", 1, 1,
		"cd " + workDir + "/src && rm -f *.o program",
	},
}

// The states of the caches that a figure is taken in.
const (
	warm = "warm"
	cold = "cold"
)
