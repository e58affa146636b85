package yamlfile

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Line is the type of a field that receives the line on which its struct
// begins, for errors that are found later.
type Line int

// Text is a value that is interpreted later, with the line to blame then. A
// list of values is joined with commas.
type Text struct {
	Value string
	Line  int // 0 if the key is absent
}

// Blame returns err as a mistake in t, or nil if err is nil.
func (t Text) Blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", t.Line, err)
}

// decode stands in for the library's own decoder, which speaks of Go types in
// its errors, reads 010 as 8, and takes quadratic time over a large mapping.
func decode(node *yaml.Node, v reflect.Value, key string) error {
	node = dealias(node)
	if text, ok := v.Addr().Interface().(*Text); ok {
		return decodeText(node, text, key)
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return decode(node, v.Elem(), key)
	case reflect.Struct:
		return decodeStruct(node, v, key)
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		return eachPair(node, key, func(name, value *yaml.Node) error {
			element := reflect.New(v.Type().Elem()).Elem()
			err := decode(value, element, name.Value)
			v.SetMapIndex(reflect.ValueOf(name.Value), element)
			return err
		})
	case reflect.Slice:
		if node.Kind != yaml.SequenceNode && !isNull(node) {
			return mismatch(node, key, `a list, with "- " before each item`)
		}
		v.Set(reflect.MakeSlice(v.Type(), len(node.Content), len(node.Content)))
		for i, item := range node.Content {
			if err := decode(item, v.Index(i), key); err != nil {
				return err
			}
		}
		return nil
	}
	return decodeScalar(node, v, key)
}

func decodeStruct(node *yaml.Node, v reflect.Value, key string) error {
	var known []string
	fields := map[string]reflect.Value{}
	for field, value := range v.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); name != "" && name != "-" {
			known, fields[name] = append(known, name), value
		} else if field.Type == reflect.TypeFor[Line]() {
			value.SetInt(int64(node.Line))
		}
	}
	return eachPair(node, key, func(name, value *yaml.Node) error {
		field, found := fields[name.Value]
		if !found {
			return fmt.Errorf("line %d: unknown key %.100q (known here: %s)", name.Line, name.Value, strings.Join(known, ", "))
		}
		return decode(value, field, name.Value)
	})
}

// eachPair visits the keys of a mapping, and then those that it merges in with
// "<<" and does not have itself.
func eachPair(node *yaml.Node, key string, visit func(name, value *yaml.Node) error) error {
	if node.Kind != yaml.MappingNode && !isNull(node) {
		return mismatch(node, key, `"key: value" pairs`)
	}
	var merged []*yaml.Node
	lines := map[string]int{}
	for i := 0; i < len(node.Content); i += 2 {
		name, value := dealias(node.Content[i]), dealias(node.Content[i+1])
		switch {
		case name.Kind != yaml.ScalarNode:
			return mismatch(name, key, "a plain key")
		case name.Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			merged = append(merged, value.Content...)
		case name.Tag == "!!merge":
			merged = append(merged, value)
		case lines[name.Value] != 0:
			return fmt.Errorf("line %d: key %.100q was already given on line %d", name.Line, name.Value, lines[name.Value])
		default:
			lines[name.Value] = name.Line
			if err := visit(name, value); err != nil {
				return err
			}
		}
	}
	for _, source := range merged {
		err := eachPair(dealias(source), key, func(name, value *yaml.Node) error {
			if lines[name.Value] != 0 {
				return nil
			}
			lines[name.Value] = name.Line
			return visit(name, value)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func decodeText(node *yaml.Node, text *Text, key string) error {
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	values := make([]string, len(items))
	for i, item := range items {
		if err := decodeScalar(dealias(item), reflect.ValueOf(&values[i]).Elem(), key); err != nil {
			return err
		}
	}
	*text = Text{strings.Join(values, ","), node.Line}
	return nil
}

func decodeScalar(node *yaml.Node, v reflect.Value, key string) error {
	if node.Kind != yaml.ScalarNode || isNull(node) {
		return mismatch(node, key, "a single value")
	}
	digits, base := strings.TrimSpace(node.Value), 10
	if hex, ok := strings.CutPrefix(strings.ToLower(digits), "0x"); ok {
		digits, base = hex, 16
	}
	switch {
	case v.CanUint():
		n, err := strconv.ParseUint(digits, base, v.Type().Bits())
		if err != nil {
			return mismatch(node, key, fmt.Sprintf("a whole number from 0 to %d", ^uint64(0)>>(64-v.Type().Bits())))
		}
		v.SetUint(n)
	case v.CanInt():
		n, err := strconv.ParseInt(digits, base, v.Type().Bits())
		if err != nil {
			return mismatch(node, key, "a whole number")
		}
		v.SetInt(n)
	case v.Kind() == reflect.Bool:
		value, found := booleans[strings.ToLower(node.Value)]
		if !found {
			return mismatch(node, key, "true or false")
		}
		v.SetBool(value)
	case node.Tag == "!!binary":
		var raw string
		if node.Decode(&raw) != nil {
			return mismatch(node, key, "base64")
		}
		v.SetString(raw)
	default:
		v.SetString(node.Value)
	}
	return nil
}

var booleans = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

func mismatch(node *yaml.Node, key, expected string) error {
	found := fmt.Sprintf("%.100q", node.Value)
	switch {
	case node.Kind == yaml.MappingNode:
		found = `"key: value" pairs`
	case node.Kind == yaml.SequenceNode:
		found = "a list"
	case isNull(node):
		found = "nothing"
	}
	if key == "" {
		return fmt.Errorf("line %d: expected %s, found %s", node.Line, expected, found)
	}
	return fmt.Errorf("line %d: %.100q takes %s, found %s", node.Line, key, expected, found)
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func dealias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
