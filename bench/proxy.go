package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"time"
)

// proxy is a caching server that runs as a process of its own.
type proxy struct {
	name, binary, versionFlag string

	// args writes what configuration is needed to dir, and returns the arguments
	// that keep the server in the foreground, listening on addr alone.
	args func(dir, addr, origin string) []string
}

func varnish() proxy {
	return proxy{"Varnish", "varnishd", "-V", func(dir, addr, origin string) []string {
		return []string{"-F", "-n", filepath.Join(dir, "work"), "-a", addr, "-b", origin, "-T", "none", "-s", "malloc,256m"}
	}}
}

// nginxConfig leaves tcp_nopush off: on loopback it can stall each 64 KiB
// response for tens of milliseconds.
const nginxConfig = `
daemon off;
worker_processes auto;
pid nginx.pid;
error_log stderr;
events {}
http {
  access_log off;
  sendfile on;
  keepalive_requests 100000000;
  open_file_cache max=100;
  client_body_temp_path body;
  proxy_temp_path proxy;
  fastcgi_temp_path fastcgi;
  uwsgi_temp_path uwsgi;
  scgi_temp_path scgi;
  proxy_cache_path cache keys_zone=pages:1m max_size=256m use_temp_path=off;
  server {
    listen %s;
    location / {
      proxy_pass http://%s;
      proxy_cache pages;
      proxy_cache_lock on;
    }
  }
}
`

func nginx() proxy {
	return proxy{"nginx", "nginx", "-v", func(dir, addr, origin string) []string {
		config := filepath.Join(dir, "nginx.conf")
		check(os.WriteFile(config, fmt.Appendf(nil, nginxConfig, addr, origin), 0o644))
		return []string{"-p", dir, "-c", config, "-e", "stderr"}
	}}
}

// start runs the proxy in front of origin until the measure ends, and returns
// its address once it listens.
func (p proxy) start(e *env, origin string) (string, error) {
	binary, err := lookPath(p.binary)
	if err != nil {
		return "", err
	}
	banner, _ := exec.Command(binary, p.versionFlag).CombinedOutput() // the version is only for the report
	e.remarks = append(e.remarks, fmt.Sprintf("%s is version %s.", p.name, regexp.MustCompile(`\d+(\.\d+)+`).Find(banner)))

	dir, addr := e.tempDir(), freeAddr()
	log := must(os.Create(filepath.Join(dir, "log")))
	defer log.Close()

	// On SIGTERM a server ends its workers too, which it cannot do if killed.
	ctx, stop := context.WithCancel(e.ctx)
	e.cleanup(stop)
	cmd := exec.CommandContext(ctx, binary, p.args(dir, addr, origin)...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	if err := cmd.Start(); err != nil {
		return "", err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	e.cleanup(func() {
		stop()
		<-exited
	})

	if !awaitListener(addr, exited) {
		output, _ := os.ReadFile(log.Name())
		return "", fmt.Errorf("%s did not start\n%s", p.name, output)
	}
	return addr, nil
}

func awaitListener(addr string, exited <-chan struct{}) bool {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		select {
		case <-exited:
			return false
		case <-time.After(20 * time.Millisecond):
		}
		if conn, err := net.Dial("tcp", addr); err == nil {
			_ = conn.Close()
			return true
		}
	}
	return false
}

// lookPath also tries /usr/sbin, which is not on an ordinary user's PATH.
func lookPath(name string) (string, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%w: %s is not installed", errSkipped, name)
}

func freeAddr() string {
	listener := must(net.Listen("tcp", anyLoopbackPort))
	defer listener.Close()
	return listener.Addr().String()
}

// tempDir is readable by all, because servers that start as root run their
// workers as another user.
func (e *env) tempDir() string {
	dir := must(os.MkdirTemp("", "larder-bench"))
	e.cleanup(func() { _ = os.RemoveAll(dir) })
	check(os.Chmod(dir, 0o755))
	return dir
}
