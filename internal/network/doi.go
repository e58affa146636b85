package network

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"macagent/internal/policy"
)

// The kernel drops CIPSO and CALIPSO packets, before any program sees them, unless NetLabel knows
// their domain of interpretation. These are from net/netlabel/netlabel_cipso_v4.h.
const (
	netlabelVersion = 3
	commandAdd      = 1
	commandRemove   = 2

	attributeDOI     = 1
	attributeMapping = 2
	attributeTag     = 3
	attributeTags    = 4

	passThrough = 2
	bitmapTag   = 1
)

var netlabelFamilies = map[policy.Format]string{policy.CIPSO: "NLBL_CIPSOv4", policy.CALIPSO: "NLBL_CALIPSO"}

// doiMark names a directory that says that we added the DOI, and so are to remove it.
const doiMark = "doi-%s-%d"

func askNetLabel(format policy.Format, command uint8, doi uint32) error {
	family, err := netlink.GenlFamilyGet(netlabelFamilies[format])
	if err != nil {
		return fmt.Errorf("the kernel needs CONFIG_NETLABEL: %w", err)
	}
	request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
	request.AddData(&nl.Genlmsg{Command: command, Version: netlabelVersion})
	request.AddRawData(nl.NewRtAttr(attributeDOI, nl.Uint32Attr(doi)).Serialize())
	if command == commandAdd {
		request.AddRawData(nl.NewRtAttr(attributeMapping, nl.Uint32Attr(passThrough)).Serialize())
	}
	if command == commandAdd && format == policy.CIPSO {
		tags := nl.NewRtAttr(attributeTags, nil)
		tags.AddRtAttr(attributeTag, nl.Uint8Attr(bitmapTag))
		request.AddRawData(tags.Serialize())
	}
	_, err = request.Execute(unix.NETLINK_GENERIC, 0)
	return err
}

func addDOIs(dir string, peers []policy.Peer) error {
	asked := map[string]bool{}
	for _, p := range peers {
		mark := filepath.Join(dir, fmt.Sprintf(doiMark, p.Format, p.DOI))
		if !p.Format.HasDOI() || asked[mark] {
			continue
		}
		asked[mark] = true
		err := askNetLabel(p.Format, commandAdd, p.DOI)
		if err == nil {
			err = os.MkdirAll(mark, 0o700)
		}
		if err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("peer %s: tell the kernel of %s DOI %d: %w", p.Address, p.Format, p.DOI, err)
		}
	}
	return nil
}

// Cautions say what may stop the peers' packets where no event would tell of it.
func Cautions(peers []policy.Peer) []string {
	_, err := os.Stat("/sys/fs/selinux/enforce")
	if err != nil || !slices.ContainsFunc(peers, func(p policy.Peer) bool { return p.Format.HasDOI() }) {
		return nil
	}
	return []string{"SELinux reads cipso and calipso too, and drops a packet whose level or categories its policy does not allow; it ignores gost"}
}

// removeDOIs matters because a kernel that knows a DOI hands its packets to any socket.
func removeDOIs(dir string) error {
	marks, err := os.ReadDir(dir)
	for _, mark := range marks {
		for format := range netlabelFamilies {
			var doi uint32
			if _, mismatch := fmt.Sscanf(mark.Name(), "doi-"+string(format)+"-%d", &doi); mismatch != nil {
				continue
			}
			if failure := askNetLabel(format, commandRemove, doi); failure != nil && !errors.Is(failure, unix.ENOENT) {
				err = errors.Join(err, fmt.Errorf("remove %s DOI %d: %w", format, doi, failure))
			}
		}
	}
	return err
}
