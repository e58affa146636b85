// Package yamlfile is the one reader of the YAML files that administrators
// write. It accepts them as editors save them, bounds what they may cost, and
// reports mistakes by line.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// MaxSize is the size of the largest file that is read.
const MaxSize = 64 << 20

const (
	// maxAliased is how much aliases may add to a document, in bytes, with
	// each value counted as nodeCost more than its text.
	maxAliased = 16 << 20
	nodeCost   = 16
)

var errTooLarge = fmt.Errorf("the file is larger than the limit of %d MB", MaxSize>>20)

// Load reads the file at path into the struct that v points to; see [Read].
func Load(path string, v any) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, statErr := file.Stat(); statErr == nil && info.Size() > MaxSize {
		err = errTooLarge
	} else {
		err = Read(file, v)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Read decodes one YAML document into the struct that v points to. Keys are
// named by yaml tags, and an unknown or repeated one is an error. A field whose
// key is absent keeps its value.
func Read(r io.Reader, v any) error {
	raw, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return err
	}
	if len(raw) > MaxSize {
		return errTooLarge
	}
	text, err := toUTF8(raw)
	if err != nil {
		return err
	}
	root, err := parse(text)
	if err != nil || root == nil {
		return err
	}
	budget := maxAliased
	if err := spendOnAliases(root, nil, &budget, map[*yaml.Node]bool{}); err != nil {
		return err
	}
	return decode(root, reflect.ValueOf(v).Elem(), "")
}

// parse returns the only document of text, or nil if there is none.
func parse(text []byte) (*yaml.Node, error) {
	if err := checkItems(text); err != nil {
		return nil, err
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err, text)
		case isNull(document.Content[0]):
		case root != nil:
			return nil, fmt.Errorf("line %d: a second YAML document begins; a file holds only one", document.Line)
		default:
			root = document.Content[0]
		}
	}
}

// syntaxError adds the likely cause where the parser's own words hide it.
func syntaxError(err error, text []byte) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	switch {
	case bytes.Contains(text, []byte("\n\t")):
		message += " (YAML is indented with spaces, not tabs)"
	case bytes.Contains(text, []byte(":\u00a0")):
		message += fmt.Sprintf(" (line %d has a no-break space after a colon)", lineAt(text, bytes.Index(text, []byte(":\u00a0"))))
	case bytes.HasPrefix(text, []byte("```")):
		message += " (remove the ``` lines around the YAML)"
	case bytes.Contains(text, []byte("  %")), bytes.Contains(text, []byte("  @")), bytes.Contains(text, []byte("{%")):
		message += ` (a key that starts with % or @ needs quotes: "%group")`
	case bytes.Contains(text, []byte("*:")):
		message += ` (a key that is a star needs quotes: "*")`
	}
	return errors.New(message)
}

// spendOnAliases charges budget for every node that is reached through an
// alias; via is the outermost one and open holds those being expanded.
func spendOnAliases(node, via *yaml.Node, budget *int, open map[*yaml.Node]bool) error {
	if via != nil {
		if *budget -= nodeCost + len(node.Value); *budget < 0 {
			return fmt.Errorf("line %d: aliases expand to more than the limit of %d MB", via.Line, maxAliased>>20)
		}
	}
	if node.Kind == yaml.AliasNode {
		if open[node] {
			return fmt.Errorf("line %d: alias *%s contains itself", node.Line, node.Value)
		}
		if via == nil {
			via = node
		}
		open[node] = true
		defer delete(open, node)
		return spendOnAliases(node.Alias, via, budget, open)
	}
	for _, child := range node.Content {
		if err := spendOnAliases(child, via, budget, open); err != nil {
			return err
		}
	}
	return nil
}
