// Package docs lets tests run the commands of the manual.
package docs

import _ "embed" // for the pages

// Backup is the page of recipes.
//
//go:embed backup.md
var Backup string
