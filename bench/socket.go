package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"sync/atomic"
	"time"
)

func socketGroup() group {
	socket := func(name string, size int) measure {
		return measure{name: name, unit: perSecond, targets: []target{ratioAtLeast(0.95)}, sides: page{size: size}.overSockets}
	}
	return group{
		title: "Hits over a socket",
		about: fmt.Sprintf("Requests a second under wrk on loopback, with one thread and %d connections, on the servers' own cores. ", connections) +
			"The bare handler sends the headers and body of Larder's hit. Varnish and nginx cache the same origin.",
		measures: []measure{socket("socket/hit-4k", 4*kib), socket("socket/hit-64k", 64*kib)},
	}
}

func (p page) overSockets(e *env) []side {
	load := e.newWrk()
	body := value(0, p.size)

	// loaded is a side whose server, at addr, has fetched the page once.
	loaded := func(name, addr string, calls *atomic.Int64) side {
		return side{name, func() (sample, error) {
			before, err := fetch(addr, body)
			if err != nil {
				return sample{}, err
			}
			rate, err := load.run(addr, before.size)
			_, errAfter := fetch(addr, body)
			if err = errors.Join(err, errAfter); err == nil && calls != nil {
				err = wantCalls(calls.Load(), 1)
			}
			return sample{value: rate}, err
		}}
	}

	calls := new(atomic.Int64)
	addr := e.serve(e.httpCache(e.memory(defaultBytes)).Handler(counted(calls, p.origin())))
	must(fetch(addr, body))
	hit := must(fetch(addr, body))
	sides := []side{loaded(larder, addr, calls), loaded(bareName, e.serve(replica(hit.header, body)), nil)}

	for _, proxy := range []proxy{varnish(), nginx()} {
		calls := new(atomic.Int64)
		addr, err := proxy.start(e, e.serve(counted(calls, p.origin())))
		if errors.Is(err, errSkipped) {
			e.remarks = append(e.remarks, fmt.Sprintf("%s was %v.", proxy.name, err))
			continue
		}
		check(err)
		must(fetch(addr, body))
		sides = append(sides, loaded(proxy.name, addr, calls))
	}
	return sides
}

// replica is a handler that sends that very response.
func replica(header http.Header, body []byte) http.Handler {
	var fields [][2]string
	for name, lines := range header {
		for _, line := range lines {
			fields = append(fields, [2]string{name, line})
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		h := w.Header()
		for _, f := range fields {
			h.Add(f[0], f[1])
		}
		_, _ = w.Write(body) // the client checks what arrives
	})
}

const anyLoopbackPort = "127.0.0.1:0"

// serve runs h until the measure ends, and returns its address.
func (e *env) serve(h http.Handler) string {
	listener := must(net.Listen("tcp", anyLoopbackPort))
	server := &http.Server{Handler: h}
	go func() { _ = server.Serve(listener) }()
	e.cleanup(func() { _ = server.Close() })
	return listener.Addr().String()
}

func pageURL(addr string) string { return "http://" + addr + pagePath(0) }

// response is what fetch saw. size includes the status line and the header.
type response struct {
	header http.Header
	size   int
}

// fetch asks for the page as wrk does, and compares the whole body.
func fetch(addr string, want []byte) (response, error) {
	client := http.Client{Transport: &http.Transport{DisableCompression: true}, Timeout: 10 * time.Second}
	defer client.CloseIdleConnections()
	res, err := client.Get(pageURL(addr))
	if err != nil {
		return response{}, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return response{}, fmt.Errorf("status %d", res.StatusCode)
	}
	head, errHead := httputil.DumpResponse(res, false)
	got, errBody := io.ReadAll(res.Body)
	return response{res.Header, len(head) + len(got)}, errors.Join(errHead, errBody, same(got, want, true))
}
