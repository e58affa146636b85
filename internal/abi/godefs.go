//go:build ignore

package abi

// #include "abi/filter.h"
// #include "abi/types.h"
import "C"

const (
	FlagCCNR  = C.FLAG_CCNR >> C.TOP_SHIFT
	FlagEHole = C.FLAG_EHOLE >> C.TOP_SHIFT
	FlagIInh  = C.FLAG_IINH >> C.TOP_SHIFT
	FlagSSI   = C.FLAG_SSI >> C.TOP_SHIFT

	PrivChmac      = C.PRIV_CHMAC >> C.TOP_SHIFT
	PrivSetmac     = C.PRIV_SETMAC >> C.TOP_SHIFT
	PrivSig        = C.PRIV_SIG >> C.TOP_SHIFT
	PrivReadSearch = C.PRIV_READSEARCH >> C.TOP_SHIFT
	PrivSock       = C.PRIV_SOCK >> C.TOP_SHIFT

	AccessRead  = C.ACCESS_READ
	AccessWrite = C.ACCESS_WRITE
	AccessExec  = C.ACCESS_EXEC

	RuleAllowed    = C.RULE_ALLOWED
	RuleLevel      = C.RULE_LEVEL
	RuleCategories = C.RULE_CATEGORIES
	RuleIntegrity  = C.RULE_INTEGRITY
	RulePrivilege  = C.RULE_PRIVILEGE

	OneLabelIno           = C.ONE_LABEL_INO
	BtrfsSubvolumeRootIno = C.BTRFS_SUBVOLUME_ROOT_INO
	WatchAll              = C.WATCH_ALL
	QueryTop              = C.QUERY_TOP
	FilterMultiplier      = C.FILTER_MULTIPLIER

	RequestRelabels = C.REQUEST_RELABELS
	RequestLook     = C.REQUEST_LOOK
	RequestUnmount  = C.REQUEST_UNMOUNT
	RequestVerdict  = C.REQUEST_VERDICT
	CarryingIdle    = C.CARRYING_IDLE
	CarryingBusy    = C.CARRYING_BUSY

	LabelVariable      = C.LABEL_VARIABLE
	PrivilegesVariable = C.PRIVILEGES_VARIABLE
	ModeParameter      = C.MODE_PARAMETER
)
