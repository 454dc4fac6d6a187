package middleware_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestServerSentEventsReachTwoClientsAtOnce(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		for _, accept := range []string{"text/event-stream", "*/*"} {
			end := newGate(t)
			src := newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
				writeVersion(w, run, "Content-Type: text/event-stream")
				fmt.Fprint(w, "\n")
				w.(http.Flusher).Flush()
				end.pass()
			})
			s := p.serve(t, forAMinute(t, src))
			var bodies []io.Reader
			for _, want := range []string{"v1\n", "v2\n"} {
				res, err := s.open(t.Context(), http.MethodGet, "/", "Accept: "+accept)
				require.NoError(t, err)
				defer res.Body.Close()
				line, err := bufio.NewReader(res.Body).ReadString('\n')
				require.NoError(t, err)
				assert.Equal(t, want, line)
				bodies = append(bodies, res.Body)
			}
			assert.Empty(t, s.waiting)
			end.open()
			_, err := io.ReadAll(io.MultiReader(bodies...))
			require.NoError(t, err)
			assert.Equal(t, "v3\n", s.get("/").body)
		}
	})
}

func TestAnUpgradedConnectionWorksAndIsNotStored(t *testing.T) {
	echo := newSource(func(w http.ResponseWriter, r *http.Request, run int) {
		if r.Header.Get("Upgrade") == "" {
			writeVersion(w, run)
			return
		}
		addLines(w.Header(), "Connection: Upgrade", "Upgrade: websocket")
		w.WriteHeader(http.StatusSwitchingProtocols)
		if conn, rw, err := w.(http.Hijacker).Hijack(); assert.NoError(t, err) {
			defer conn.Close()
			line, _ := rw.ReadString('\n')
			fmt.Fprint(conn, line)
		}
	})
	s := protocol(1).serve(t, forAMinute(t, echo))
	s.get("/")
	for range 2 {
		res, err := s.open(t.Context(), http.MethodGet, "/", "Connection: Upgrade", "Upgrade: websocket")
		require.NoError(t, err)
		require.Equal(t, http.StatusSwitchingProtocols, res.StatusCode)
		fmt.Fprint(res.Body.(io.Writer), "ping\n")
		answer, err := io.ReadAll(res.Body)
		require.NoError(t, err)
		assert.Equal(t, "ping\n", string(answer))
		res.Body.Close()
	}
	assert.Equal(t, "v1", s.get("/").body)
}

func TestAHijackWithoutNoticeWorksAsWithoutTheCache(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		src := newSource(func(w http.ResponseWriter, _ *http.Request, _ int) {
			conn, _, err := http.NewResponseController(w).Hijack()
			if err != nil {
				assert.ErrorIs(t, err, http.ErrNotSupported)
				fmt.Fprint(w, "refused")
				return
			}
			defer conn.Close()
			_, err = w.Write([]byte("late"))
			assert.ErrorIs(t, err, http.ErrHijacked)
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nraw")
		})
		s := p.serve(t, forAMinute(t, src))
		for range 2 {
			assert.Equal(t, map[protocol]string{1: "raw", 2: "refused"}[p], s.get("/").body)
		}
		assert.Equal(t, 2, src.runs())
	})
}

func TestTrailersArriveAndAreNotStored(t *testing.T) {
	handlers := map[string]func(http.ResponseWriter, *http.Request, int){
		"announced": func(w http.ResponseWriter, _ *http.Request, run int) {
			writeVersion(w, run, "Trailer: X-Sum")
			w.Header().Set("X-Sum", "42")
		},
		"after a flush": func(w http.ResponseWriter, _ *http.Request, run int) {
			writeVersion(w, run)
			w.(http.Flusher).Flush()
			w.Header().Set(http.TrailerPrefix+"X-Sum", "42")
		},
		"after a long body": func(w http.ResponseWriter, _ *http.Request, _ int) {
			fmt.Fprint(w, page)
			w.Header().Set(http.TrailerPrefix+"X-Sum", "42")
		},
	}
	overBoth(t, func(t *testing.T, p protocol) {
		for name, handle := range handlers {
			src := newSource(handle)
			s := p.serve(t, forAMinute(t, src))
			for range 2 {
				res := s.get("/")
				assert.Equal(t, "42", res.trailer.Get("X-Sum"), name)
				assert.Empty(t, res.header.Get("X-Sum"), name)
			}
			assert.Equal(t, 2, src.runs(), name)
		}
	})
}

func TestTheResponseControllerReachesTheConnection(t *testing.T) {
	later := time.Now().Add(time.Hour)
	controls := map[string]func(*http.ResponseController) error{
		"read deadline":  func(c *http.ResponseController) error { return c.SetReadDeadline(later) },
		"write deadline": func(c *http.ResponseController) error { return c.SetWriteDeadline(later) },
		"full duplex":    (*http.ResponseController).EnableFullDuplex,
	}
	overBoth(t, func(t *testing.T, p protocol) {
		for name, control := range controls {
			for _, first := range []string{"", "early "} {
				s := p.serve(t, forAMinute(t, newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
					if first != "" {
						fmt.Fprint(w, first)
					}
					assert.NoError(t, control(http.NewResponseController(w)), name)
					writeVersion(w, run)
				})))
				assert.Equal(t, "stream", s.get("/").detail(), name)
				assert.Equal(t, first+"v2", s.get("/").body, name)
			}
		}

		s := p.serve(t, forAMinute(t, newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
			assert.NoError(t, http.NewResponseController(w).SetWriteDeadline(time.Unix(1, 0)))
			writeVersion(w, run)
		})))
		assert.Error(t, s.get("/").err, "a deadline that has passed")
	})
}

func TestAFlushReachesTheClientAtOnceAndTheResponseIsStillStored(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		rest := newGate(t)
		s := p.serve(t, forAMinute(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, "first\n")
			assert.NoError(t, http.NewResponseController(w).Flush())
			rest.pass()
			fmt.Fprint(w, "second\n")
		})))
		res, err := s.open(t.Context(), http.MethodGet, "/")
		require.NoError(t, err)
		defer res.Body.Close()
		line, err := bufio.NewReader(res.Body).ReadString('\n')
		require.NoError(t, err)
		assert.Equal(t, "first\n", line)

		waiter := s.join()
		rest.open()
		got := <-waiter
		assert.Equal(t, "first\nsecond\n", got.body)
		assert.Contains(t, got.label(), "collapsed")
	})
}

func TestEarlyHintsGoOutAtOnceAndTheFinalResponseIsStored(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		hinted := newGate(t)
		s := p.serve(t, forAMinute(t, newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
			w.Header().Set("Link", "</a.css>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
			hinted.pass()
			writeVersion(w, run)
		})))
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
			Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
				assert.Equal(t, http.StatusEarlyHints, status)
				assert.Equal(t, "</a.css>; rel=preload", h.Get("Link"))
				hinted.open()
				return nil
			},
		})
		for _, res := range []reply{s.fetch(ctx, http.MethodGet, "/"), s.get("/")} {
			assert.Equal(t, http.StatusOK, res.status)
			assert.Equal(t, "v1", res.body)
		}
	})
}

// heapAfterGC returns the bytes in use.
func heapAfterGC() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestAHugeResponseArrivesWholeInFlatMemory(t *testing.T) {
	size := int64(1 << 30)
	if raceDetector || testing.Short() {
		size = 128 << 20
	}
	overBoth(t, func(t *testing.T, p protocol) {
		grown := make(chan int64, 1)
		s := p.serve(t, forAMinute(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			chunk := make([]byte, 1<<20)
			before := heapAfterGC()
			for range size / int64(len(chunk)) {
				_, _ = w.Write(chunk)
			}
			grown <- heapAfterGC() - before
		})))
		res, err := s.open(t.Context(), http.MethodGet, "/")
		require.NoError(t, err)
		defer res.Body.Close()
		n, err := io.Copy(io.Discard, res.Body)
		require.NoError(t, err)
		assert.Equal(t, size, n)
		assert.Contains(t, res.Header.Get("Cache-Status"), "too-large")
		assert.Less(t, <-grown, int64(16<<20))
	})
}

func TestCloseNotifyFiresWhenTheClientLeaves(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	h := forAMinute(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		gone := w.(interface{ CloseNotify() <-chan bool }).CloseNotify()
		assert.Empty(t, gone)
		leave()
		assert.True(t, <-gone)
	}))
	assert.Equal(t, "cancelled", record(h, newRequest(http.MethodGet, "/", nil).WithContext(ctx)).detail())
}
