package ipoption

import "macagent/internal/labels"

// Vector is one classification in each format, in hexadecimal and with DOI 1.
type Vector struct {
	Level                uint8
	Categories           labels.Categories
	GOST, CIPSO, CALIPSO string
}

// Vectors are known answers. The GOST of the first four is what Astra Linux sent in the captures
// that github.com/vt-alt/tripso keeps as test/parsec-*.pkt. The rest are computed.
var Vectors = []Vector{
	{1, 0, "8204ab02", "860a0000000101040001", "0708000000010001df89"},
	{0, 0x1, "8205ab0104", "860b000000010105000080", "070c0000000101001d0380000000"},
	{1, 0x3, "8205ab030c", "860b0000000101050001c0", "070c0000000101017f8ac0000000"},
	{3, 0x1, "8205ab0704", "860b000000010105000380", "070c00000001010373ab80000000"},
	{200, 0, "8205ab9102", "860a00000001010400c8", "07080000000100c85b1f"},
	{
		255, labels.AllCategories, "820eabffffffffffffffffffff06",
		"861200000001010c00ffffffffffffffffff", "07100000000102ffc588ffffffffffffffff",
	},
}

// In returns the label and its option in one format.
func (v Vector) In(format Format) (Label, string) {
	label := Label{Format: format, DOI: 1, Classification: labels.Classification{Level: v.Level, Categories: v.Categories}}
	if format == GOST {
		label.DOI = 0
	}
	return label, map[Format]string{GOST: v.GOST, CIPSO: v.CIPSO, CALIPSO: v.CALIPSO}[format]
}
