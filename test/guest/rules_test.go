//go:build guest

package guest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestCategoriesSeparateTeams(t *testing.T) {
	host := enforcingHost(t)
	tanks, aircraft, director := host.As("2:0:0x1"), host.As("2:0:0x2"), host.As("2:0:0x3")
	tankPlan, aircraftPlan := host.File("2:0:0x1"), host.File("2:0:0x2")

	tanks.Read(tankPlan).Prints(contents)
	aircraft.Read(tankPlan).Denied("categories")
	director.Read(tankPlan).Prints(contents)
	director.Read(aircraftPlan).Prints(contents)

	aircraft.Write(aircraftPlan).Allowed()
	tanks.Write(aircraftPlan).Denied("categories")
	director.Write(aircraftPlan).Denied("categories")
}

func TestReadingGoesDownAndWritingStaysLevel(t *testing.T) {
	host := enforcingHost(t)
	file, program := host.File("2"), host.Program("2")
	below, equal, above := host.As("1"), host.As("2"), host.As("3")

	below.Read(file).Denied("level")
	below.Exec(program).Denied("level")
	below.Write(file).Denied("level")
	above.Write(file).Denied("level")
	above.Read(file).Prints(contents)
	above.Exec(program).Allowed()
	equal.Exec(program).Allowed()
	equal.Write(file).Allowed()
}

func TestIntegrityIsAMaskAndGuardsOnlyWriting(t *testing.T) {
	host := enforcingHost(t)
	file, program := host.File("0:3"), host.Program("0:3")

	host.As("0:4").Read(file).Allowed()
	host.As("0:4").Exec(program).Allowed()
	host.As("0:4").Write(file).Denied("integrity")
	host.As("0:7").Write(file).Allowed()
}

func TestOrdinaryPermissionsStillApply(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("")
	must(t, os.Chmod(file, 0o600))
	host.SetLabel("2", file)

	host.As("2").Read(file).Allowed()
	host.As("2").User("alice").Read(file).Fails(unix.EACCES)
}

// heldFD is the descriptor that holdOpen leaves open in a worker.
var heldFD int

var (
	holdOpen = action("hold-open", func(c *Call) (err error) {
		heldFD, err = unix.Open(c.Args[0], c.Int(1)|unix.O_CLOEXEC, 0)
		return err
	})
	readHeld = action("read-held", func(*Call) error {
		_, err := unix.Pread(heldFD, make([]byte, 1), 0)
		return err
	})
	writeHeld = action("write-held", func(*Call) error {
		_, err := unix.Pwrite(heldFD, []byte("x"), 0)
		return err
	})
	listHeld = action("list-held", func(*Call) error {
		_, err := unix.Getdents(heldFD, make([]byte, 1024))
		return err
	})
)

func TestRelabelReachesOpenDescriptors(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("1")
	holder := host.As("1")
	holder.Do(holdOpen, file, unix.O_RDWR).Allowed()
	holder.Do(readHeld).Allowed()
	holder.Do(writeHeld).Allowed()

	host.SetLabel("2", file)
	holder.Do(readHeld).Denied("level")
	holder.Do(writeHeld).Denied("level")

	host.SetLabel("1:1", file)
	holder.Do(readHeld).Allowed()
	holder.Do(writeHeld).Denied("integrity")

	host.SetLabel("1", file)
	holder.Do(writeHeld).Allowed()
}

func TestRelabellingATreeReachesOpenDescriptors(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("", "a/b/file")
	reader, lister := host.As("0").Start(), host.As("0").Start()
	reader.Do(holdOpen, dir+"/a/b/file", unix.O_RDONLY).Allowed()
	lister.Do(holdOpen, dir+"/a", unix.O_RDONLY).Allowed()
	reader.Do(readHeld).Allowed()
	lister.Do(listHeld).Allowed()

	host.Macagent("label", "set", "-R", "0:0:0x1", dir).Succeeds()
	reader.Do(readHeld).Denied("categories")
	lister.Do(listHeld).Denied("categories")

	host.Macagent("label", "clear", "-R", dir).Succeeds()
	reader.Do(readHeld).Allowed()
	lister.Do(listHeld).Allowed()
}

func TestDecisionsDoNotWaitForTheAgent(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("2")
	entitled, other := host.As("2").Start(), host.As("1").Start()

	resume := host.PauseAgent()
	entitled.Do(readFile, file).Allowed()
	refusal := other.Do(readFile, file).Refused()

	resume()
	refusal.Reported("level")
}
