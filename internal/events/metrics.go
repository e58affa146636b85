package events

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"macagent/internal/events/event"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
)

const (
	scrapeTimeout = 10 * time.Second
	maxScrapes    = 4
	listenRetry   = 5 * time.Second
)

// counts is what this run has recorded.
type counts struct {
	denials                   [labels.RulePrivilege + 1]uint64
	lostInKernel, lostInAgent spool.Tally
}

func (c *counts) add(e *event.Event) {
	switch loss := (spool.Tally{Records: e.LostRecords, Denials: e.Count}); {
	case e.Denied() && int(e.Rule) < len(c.denials):
		c.denials[e.Rule] += e.Count
	case e.LostIn == event.LostInKernel:
		c.lostInKernel = c.lostInKernel.Plus(loss)
	case e.LostIn == event.LostInAgent:
		c.lostInAgent = c.lostInAgent.Plus(loss)
	}
}

func (c *counts) merge(o *counts) {
	for rule, n := range o.denials {
		c.denials[rule] += n
	}
	c.lostInKernel = c.lostInKernel.Plus(o.lostInKernel)
	c.lostInAgent = c.lostInAgent.Plus(o.lostInAgent)
}

// metric is one family of series.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func counter(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("macagent_"+name+"_total", help, labels, nil), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("macagent_"+name, help, labels, nil), prometheus.GaugeValue}
}

var (
	denialsMetric     = counter("denials", "Denials recorded, by the rule that failed.", "rule")
	lostDenialsMetric = counter("lost_denials", "Denials reported only as a number.", "stage", "sink")
	lostEventsMetric  = counter("lost_events", "Events of any kind reported only as a number.", "stage", "sink")
	failuresMetric    = counter("kernel_failures", "Accesses denied or labels not recorded for want of memory or knowledge.")
	spoolMetric       = gauge("spool_bytes", "Disk space that the event spool takes.")
	backlogMetric     = gauge("sink_backlog_events", "Events in the spool that a sink is not known to have.", "sink")
	sinkUpMetric      = gauge("sink_up", "0 from a failed delivery until the next that succeeds.", "sink")
	recordsMetric     = gauge("label_records", "Label records in the kernel's map.")
	maxRecordsMetric  = gauge("label_records_limit", "Label records that the kernel's map can hold.")
	tableMetric       = gauge("table_entries", "Entries in one of the kernel's shared tables.", "table")
	tableLimitMetric  = gauge("table_limit", "Entries that the table can hold.", "table")
	holderMetric      = gauge("table_holder_entries", "Entries of one of the table's largest users.", "table", "uid", "label")
	holderLimitMetric = gauge("table_holder_limit", "That user's share of the table.", "table", "uid", "label")
	refusalsMetric    = counter("table_refusals", "Acts refused for want of a share of a table or of room in it.")
	modeMetric        = gauge("mode", "1 for the current mode.", "mode")
)

func (p *Pipeline) gatherMetrics(out chan<- prometheus.Metric) {
	send := func(m metric, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, float64(value), labels...)
	}
	loss := func(t spool.Tally, stage, sink string) {
		send(lostDenialsMetric, t.Denials, stage, sink)
		send(lostEventsMetric, t.Records, stage, sink)
	}

	p.mu.Lock()
	counts := p.counts
	if p.source != nil {
		stats, permissive := p.source.Stats(), p.source.Permissive()
		send(recordsMetric, uint64(stats.Records))
		send(maxRecordsMetric, uint64(stats.MaxRecords))
		send(failuresMetric, stats.Failures)
		send(refusalsMetric, stats.Refusals)
		for _, table := range p.source.Tables() {
			send(tableMetric, uint64(table.Entries), table.Name)
			send(tableLimitMetric, uint64(table.Limit), table.Name)
			for _, holding := range table.Largest {
				holder := []string{table.Name, fmt.Sprint(holding.UID), holding.Label.String()}
				send(holderMetric, uint64(holding.Entries), holder...)
				send(holderLimitMetric, uint64(cmp.Or(holding.Limit, table.Limit)), holder...)
			}
		}
		send(modeMetric, oneIf(!permissive), "enforce")
		send(modeMetric, oneIf(permissive), "permissive")
	}
	p.mu.Unlock()

	for rule := labels.RuleLevel; rule <= labels.RulePrivilege; rule++ {
		send(denialsMetric, counts.denials[rule], rule.String())
	}
	loss(counts.lostInKernel, event.LostInKernel, "")
	loss(counts.lostInAgent, event.LostInAgent, "")
	send(spoolMetric, uint64(p.spool.Size()))
	for _, o := range p.outlets {
		state, end := o.State(), p.spool.End().Records()
		name := event.Visible(state.Name)
		send(backlogMetric, end-min(state.Confirmed, end), name)
		send(sinkUpMetric, oneIf(!state.Failing), name)
		loss(state.Lost, event.LostInSpool, name)
	}
}

func oneIf(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// unchecked is a collector whose series may come and go.
type unchecked func(chan<- prometheus.Metric)

func (unchecked) Describe(chan<- *prometheus.Desc)       {}
func (u unchecked) Collect(out chan<- prometheus.Metric) { u(out) }

// serveMetrics serves /metrics until the pipeline closes. Any user can take the
// port first, so failing to get it must not keep the agent from starting.
func (p *Pipeline) serveMetrics(address string) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(unchecked(p.gatherMetrics), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes, DisableCompression: true,
	}))
	server := &http.Server{Handler: mux, ReadTimeout: scrapeTimeout, WriteTimeout: scrapeTimeout, MaxHeaderBytes: 16 << 10}
	server.SetKeepAlivesEnabled(false)
	go func() {
		<-p.closing
		_ = server.Close() // a scrape in progress is of no more use
	}()
	for warned := false; ; warned = true {
		listener, err := net.Listen("tcp", address)
		if err == nil {
			err = server.Serve(netutil.LimitListener(listener, 4*maxScrapes))
		}
		if errors.Is(err, http.ErrServerClosed) {
			return
		}
		if !warned {
			p.opts.Log.WithError(err).Error("cannot serve metrics; will keep trying")
		}
		select {
		case <-p.closing:
			return
		case <-time.After(listenRetry):
		}
	}
}
