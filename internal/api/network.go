package api

import "net/netip"

// OpExplainAddress is OpExplain for the network: AddressQuestion -> Explanation.
const OpExplainAddress = "explain.address"

// AddressQuestion asks whether a subject may exchange TCP and UDP with an address.
type AddressQuestion struct {
	Subject SubjectText `json:"subject"`
	Address netip.Addr  `json:"address"`
}
