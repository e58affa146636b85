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

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/format"
	"macagent/internal/events/sink"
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
	eventtest.Must(t, err)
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
	opts := testOptions(t.TempDir(), sink.Config{Type: "syslog", Address: "tcp://" + r.Addr().String()})
	opts.Config.SpoolMB = 1
	p := openPipeline(t, opts)
	k := flood(t, &playback{}, 5, 5)
	k.playInto(t, p)
	eventually(t, "the first events", func() bool { return bytes.Count(r.bytes(), []byte("\n")) == 5 })

	r.careless.Store(true)
	flood(t, k, 5, 5).playInto(t, p)
	eventually(t, "a second attempt", func() bool { return r.dropped.Load() > 1 })
	flood(t, k, 5, 8000).playInto(t, p)
	eventtest.Must(t, p.Close())

	r.careless.Store(false)
	p = openPipeline(t, opts)
	var records []eventtest.Record
	eventually(t, "the rest", func() bool {
		time.Sleep(100 * time.Millisecond)
		records = eventtest.ParseLines(t, r.bytes())
		return records[len(records)-1].Event.Sequence == made
	})
	if delivered, lost := totals(records); delivered+lost != made || lost == 0 {
		t.Errorf("%d delivered and %d lost of %d", delivered, lost, made)
	}
	if records[5].Event.ID != records[0].Event.ID {
		t.Errorf("the repeat of %+v is %+v", records[0], records[5])
	}

	eventtest.Must(t, p.Close())
	if p = openPipeline(t, opts); p.outlets[0].State().Confirmed != made {
		t.Errorf("an orderly close confirmed %d events", p.outlets[0].State().Confirmed)
	}
}

func TestTLSVerifiesBothEnds(t *testing.T) {
	ours, theirs := certs.New(t), certs.New(t)
	pair, err := tls.LoadX509KeyPair(ours.ServerCert, ours.ServerKey)
	eventtest.Must(t, err)
	server := &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	server.ClientCAs.AddCert(ours.Authority)

	for name, edit := range map[string]func(*sink.Config){
		"":                      func(*sink.Config) {},
		"another authority":     func(c *sink.Config) { c.CAFile = theirs.CAFile },
		"another name":          func(c *sink.Config) { c.ServerName = "elsewhere.invalid" },
		"no client certificate": func(c *sink.Config) { c.CertFile, c.KeyFile = "", "" },
	} {
		r := newReceiver(t, server)
		c := sink.Config{
			Type: "syslog", Address: "tls://" + r.Addr().String(),
			CAFile: ours.CAFile, CertFile: ours.ClientCert, KeyFile: ours.ClientKey,
		}
		edit(&c)
		p := openPipeline(t, testOptions(t.TempDir(), c))
		p.Audit(event.Event{Action: event.AgentStarted})
		eventually(t, "an outcome", func() bool { return p.outlets[0].State().Failing || len(r.bytes()) > 0 })
		eventtest.Must(t, p.Close())
		got := []uint64{uint64(len(eventtest.ParseLines(t, r.bytes()))), p.outlets[0].State().Confirmed}
		if want := oneIf(name == ""); !slices.Equal(got, []uint64{want, want}) {
			t.Errorf("with %q: received and confirmed %v", name, got)
		}
	}
}

func TestUDPSendsOneMessageADatagram(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	eventtest.Must(t, err)
	defer conn.Close()
	udp := sink.Config{Type: "syslog", Address: "udp://" + conn.LocalAddr().String(), Format: format.CEF, Facility: "local4"}
	flood(t, &playback{}, 5, 2).playInto(t, openPipeline(t, testOptions(t.TempDir(), udp)))

	eventtest.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	buf := make([]byte, format.MaxDatagram)
	for range 2 {
		n, _, err := conn.ReadFrom(buf)
		eventtest.Must(t, err)
		if got := buf[:n]; !bytes.HasPrefix(got, []byte("<164>1 ")) || bytes.Count(got, []byte(format.CEFStart)) != 1 {
			t.Errorf("got %s", got)
		}
	}
}
