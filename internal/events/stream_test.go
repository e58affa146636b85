package events

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"macagent/test/certs"
)

// receiver is a syslog server on loopback that keeps the bodies it reads.
type receiver struct {
	net.Listener
	output
	// careless makes it throw away what it reads and reset the connection.
	careless atomic.Bool
	dropped  atomic.Int32
}

func newReceiver(t *testing.T, config *tls.Config) *receiver {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &receiver{Listener: listener}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			r.serve(conn.(*net.TCPConn), config)
		}
	}()
	return r
}

func (r *receiver) serve(tcp *net.TCPConn, config *tls.Config) {
	defer tcp.Close()
	in := bufio.NewReader(tcp)
	if config != nil {
		in = bufio.NewReader(tls.Server(tcp, config))
	}
	for {
		var size int
		if _, err := fmt.Fscanf(in, "%d ", &size); err != nil {
			return
		}
		message := make([]byte, size)
		if _, err := io.ReadFull(in, message); err != nil || r.careless.Load() {
			_ = tcp.SetLinger(0)
			r.dropped.Add(1)
			return
		}
		_, body, _ := bytes.Cut(message, []byte(" - "))
		_, _ = r.Write(append(body, '\n'))
	}
}

func TestStreamAccountsForEverythingAcrossOutageAndRestart(t *testing.T) {
	const made = 10 + 8000
	r := newReceiver(t, nil)
	opts := testOptions(t.TempDir(), SinkConfig{Type: sinkSyslog, Address: "tcp://" + r.Addr().String()})
	opts.Config.SpoolMB = 1
	p := openPipeline(t, opts)
	k := flood(t, &playback{}, 5, 5)
	k.playInto(t, p)
	eventually(t, "the first events", func() bool { return bytes.Count(r.bytes(), []byte("\n")) == 5 })

	r.careless.Store(true)
	flood(t, k, 5, 5).playInto(t, p)
	eventually(t, "a second attempt", func() bool { return r.dropped.Load() > 1 })
	flood(t, k, 5, 8000).playInto(t, p)
	must(t, p.Close())

	r.careless.Store(false)
	p = openPipeline(t, opts)
	var records []record
	eventually(t, "the rest", func() bool {
		time.Sleep(100 * time.Millisecond)
		records = parseLines(t, r.bytes())
		return records[len(records)-1].Event.Sequence == made
	})
	if delivered, lost := totals(records); delivered+lost != made || lost == 0 {
		t.Errorf("%d delivered and %d lost of %d", delivered, lost, made)
	}
	if records[5].Event.ID != records[0].Event.ID {
		t.Errorf("the repeat of %+v is %+v", records[0], records[5])
	}

	must(t, p.Close())
	if p = openPipeline(t, opts); p.outlets[0].confirmed.Load() != made {
		t.Errorf("an orderly close confirmed %d events", p.outlets[0].confirmed.Load())
	}
}

func TestTLSVerifiesBothEnds(t *testing.T) {
	ours, theirs := certs.New(t), certs.New(t)
	pair, err := tls.LoadX509KeyPair(ours.ServerCert, ours.ServerKey)
	must(t, err)
	server := &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	server.ClientCAs.AddCert(ours.Authority)

	for name, edit := range map[string]func(*SinkConfig){
		"":                      func(*SinkConfig) {},
		"another authority":     func(c *SinkConfig) { c.CAFile = theirs.CAFile },
		"another name":          func(c *SinkConfig) { c.ServerName = "elsewhere.invalid" },
		"no client certificate": func(c *SinkConfig) { c.CertFile, c.KeyFile = "", "" },
	} {
		r := newReceiver(t, server)
		c := SinkConfig{
			Type: sinkSyslog, Address: "tls://" + r.Addr().String(),
			CAFile: ours.CAFile, CertFile: ours.ClientCert, KeyFile: ours.ClientKey,
		}
		edit(&c)
		p := openPipeline(t, testOptions(t.TempDir(), c))
		p.Audit(Event{Action: AgentStarted})
		eventually(t, "an outcome", func() bool { return p.outlets[0].failing.Load() || len(r.bytes()) > 0 })
		must(t, p.Close())
		got := []uint64{uint64(len(parseLines(t, r.bytes()))), p.outlets[0].confirmed.Load()}
		if want := oneIf(name == ""); !slices.Equal(got, []uint64{want, want}) {
			t.Errorf("with %q: received and confirmed %v", name, got)
		}
	}
}

func TestUDPSendsOneMessageADatagram(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	defer conn.Close()
	sink := SinkConfig{Type: sinkSyslog, Address: "udp://" + conn.LocalAddr().String(), Format: formatCEF, Facility: "local4"}
	flood(t, &playback{}, 5, 2).playInto(t, openPipeline(t, testOptions(t.TempDir(), sink)))

	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	buf := make([]byte, maxDatagram)
	for range 2 {
		n, _, err := conn.ReadFrom(buf)
		must(t, err)
		if got := buf[:n]; !bytes.HasPrefix(got, []byte("<164>1 ")) || bytes.Count(got, []byte(cefStart)) != 1 {
			t.Errorf("got %s", got)
		}
	}
}
