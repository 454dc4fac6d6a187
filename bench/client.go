package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
)

// client calls a handler in process, and is its ResponseWriter. It reuses its
// request and its header map, and checks the body without copying it.
type client struct {
	request *http.Request
	header  http.Header

	status   int
	due      []byte // the part of the body that has yet to come
	thorough bool
	err      error

	_ [128]byte // keeps the clients of two cores off each other's cache lines
}

func newClient(header http.Header) *client {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	if header != nil {
		r.Header = header.Clone()
	}
	return &client{request: r, header: http.Header{}}
}

// get asks h for path, and checks that the answer is a 200 with that body.
func (c *client) get(h http.Handler, path string, body []byte, thorough bool) error {
	clear(c.header)
	c.status, c.due, c.thorough, c.err = http.StatusOK, body, thorough, nil
	c.request.URL.Path, c.request.RequestURI = path, path
	h.ServeHTTP(c, c.request)
	switch {
	case c.status != http.StatusOK:
		return fmt.Errorf("status %d", c.status)
	case len(c.due) > 0:
		return errWrongBytes
	case thorough && (c.header.Get("Content-Type") != contentType || c.header.Get("Etag") != etag && c.header.Get("X-Version") != etag):
		return errors.New("wrong header")
	}
	return c.err
}

func (c *client) Header() http.Header { return c.header }

func (c *client) WriteHeader(status int) { c.status = status }

func (c *client) Write(p []byte) (int, error) {
	n := min(len(p), len(c.due))
	if err := same(p, c.due[:n], c.thorough); err != nil {
		c.err = err
	}
	c.due = c.due[n:]
	return len(p), nil
}

// browserHeader is what a browser sends for a page, without cookies.
func browserHeader() http.Header {
	return http.Header{
		"Accept":                    {"text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8"},
		"Accept-Encoding":           {"gzip, deflate, br, zstd"},
		"Accept-Language":           {"en-GB,en;q=0.9"},
		"Connection":                {"keep-alive"},
		"Referer":                   {"http://example.com/"},
		"Sec-Ch-Ua":                 {`"Chromium";v="140", "Not=A?Brand";v="24"`},
		"Sec-Ch-Ua-Mobile":          {"?0"},
		"Sec-Ch-Ua-Platform":        {`"Linux"`},
		"Sec-Fetch-Dest":            {"document"},
		"Sec-Fetch-Mode":            {"navigate"},
		"Sec-Fetch-Site":            {"same-origin"},
		"Sec-Fetch-User":            {"?1"},
		"Upgrade-Insecure-Requests": {"1"},
		"User-Agent":                {"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"},
	}
}
