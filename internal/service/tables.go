package service

import (
	"fmt"

	"macagent/internal/api"
	"macagent/internal/maps"
)

// nearlyFull is when status starts to warn.
func nearlyFull(entries, limit int) bool { return limit > 0 && 4*entries >= 3*limit }

// tableKeys are the configuration's keys for the tables that have one.
var tableKeys = map[string]string{"threads": "max_threads", "objects": "max_objects", "records": "max_records"}

// tables describes the shared tables. Who holds what tells of other labels' work.
func (s *Service) tables(withHolders bool) (tables []api.Table, warnings []string) {
	for _, table := range s.deps.Maps.Tables() {
		shown := api.Table{Name: table.Name, Entries: table.Entries, Limit: table.Limit}
		for _, holding := range table.Largest {
			if withHolders {
				shown.Largest = append(shown.Largest,
					api.Holding{UID: holding.UID, Label: s.show(holding.Label), Entries: holding.Entries, Limit: holding.Limit})
			}
		}
		tables, warnings = append(tables, shown), append(warnings, tableWarnings(table)...)
	}
	return tables, warnings
}

// tableWarnings says what is about to run out in a table.
func tableWarnings(table maps.Table) (warnings []string) {
	advice := ""
	if table.Wanted > table.Limit {
		advice = fmt.Sprintf("; a reboot enlarges it to %d", table.Wanted)
	} else if key := tableKeys[table.Name]; key != "" {
		advice = "; to enlarge it, raise " + key + " and reboot"
	}
	if nearlyFull(table.Entries, table.Limit) {
		warnings = append(warnings, fmt.Sprintf("the table of %s holds %d of %d%s", table.Name, table.Entries, table.Limit, advice))
	}
	for _, holding := range table.Largest {
		if nearlyFull(holding.Entries, holding.Limit) {
			warnings = append(warnings, fmt.Sprintf("uid %d at %s holds %d of its share of %d in the table of %s%s",
				holding.UID, holding.Label, holding.Entries, holding.Limit, table.Name, advice))
		}
	}
	return warnings
}
