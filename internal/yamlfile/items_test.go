package yamlfile

import (
	"math/rand/v2"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestTooManyValuesAreRefused(t *testing.T) {
	wantError(t, Read(strings.NewReader("text: ["+strings.Repeat("a,", maxValues/2)+"]"), &document{}), "list items")
	wantError(t, checkItems([]byte(strings.Repeat("\n", maxLines+1))), "lines")
	wantError(t, checkItems([]byte("["+strings.Repeat("a: b,", maxValues/3)+"]")), "list items")
	nested := strings.Repeat(strings.Repeat("- ", 5000)+"a\n", maxValues/5000+1)
	wantError(t, Read(strings.NewReader(nested), &document{}), "keys, values and list items")
}

func TestAMillionEntriesFit(t *testing.T) {
	for _, entry := range []string{
		"- {path: /srv/a-b, label: \"2:High:0x1\", recursive: true, optional: true}\n",
		"- path: /srv/a-b\n  label: 2:High:0x1\n  recursive: true\n  optional: true\n",
	} {
		if values := countValues([]byte(entry)); values<<20 > maxValues {
			t.Errorf("%q counts as %d values", entry, values)
		}
	}
}

func nodesBelow(node *yaml.Node) (nodes int) {
	for _, child := range node.Content {
		nodes += 1 + nodesBelow(child)
	}
	return nodes
}

func TestTheCountBoundsWhatTheParserMakes(t *testing.T) {
	pieces := []string{
		"- ", "-", "? ", "?", ": ", ":", ",", "[", "]", "{", "}", "\n", "\n ", " ", "a", `"a"`, "'", "&a ", "*a", "!", "#",
		`"{"`, "a: b,", "\u2028", "\u0085",
	}
	random, parsed := rand.New(rand.NewPCG(1, 2)), 0
	for range 20000 {
		unit := ""
		for range 1 + random.IntN(5) {
			unit += pieces[random.IntN(len(pieces))]
		}
		around := [][2]string{{"", ""}, {"[", "]"}, {"{", "}"}}[random.IntN(3)]
		text := []byte("&a " + around[0] + "\n" + strings.Repeat(unit, 12) + around[1])
		var document yaml.Node
		if yaml.Unmarshal(text, &document) != nil {
			continue
		}
		parsed++
		if made, counted := nodesBelow(&document), countValues(text); made > counted*9/8+2 {
			t.Fatalf("%q makes %d values and counts as %d", text, made, counted)
		}
	}
	if parsed < 1000 {
		t.Errorf("only %d texts were YAML", parsed)
	}
}
