package limits

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

// member is one urbnode process, with its files in dir.
type member struct {
	name, addr, http string
	dir              string

	process  *os.Process // nil while stopped
	exited   chan struct{}
	stopping atomic.Bool
}

func (m *member) url() string             { return "http://" + m.http }
func (m *member) path(name string) string { return filepath.Join(m.dir, name) }

// start aborts the trial if the process later ends unasked.
func (m *member) start(t *trial) error {
	log, err := os.Create(m.path("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(t.Urbnode, "run", "--config", m.path("config.toml"))
	cmd.Stderr = log
	// A URB_ variable would override the file, and could point at other hosts.
	cmd.Env = []string{}
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "URB_") {
			cmd.Env = append(cmd.Env, v)
		}
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	m.process, m.exited = cmd.Process, make(chan struct{})
	m.stopping.Store(false)
	go func() {
		defer close(m.exited)
		_ = cmd.Wait() // ProcessState says it all
		if !m.stopping.Load() {
			text, _ := os.ReadFile(m.path("log"))
			t.abort(fmt.Errorf("%s ended (%v):\n%s", m.name, cmd.ProcessState, text[max(len(text)-2000, 0):]))
		}
	}()
	return nil
}

// stop ends the process with a signal, and kills it if that takes too long.
func (m *member) stop(signal syscall.Signal) {
	if m.process == nil {
		return
	}
	m.stopping.Store(true)
	_ = m.process.Signal(signal) // fails only if it has ended
	select {
	case <-m.exited:
	case <-time.After(30 * time.Second):
		_ = m.process.Kill()
		<-m.exited
	}
	m.process = nil
}

func (m *member) status(ctx context.Context) (actors.Status, error) {
	c, err := remote.New(remote.Config{URLs: []string{m.url()}})
	if err != nil {
		return actors.Status{}, err
	}
	defer c.Close()
	status, err := c.Status(ctx)
	return status.Status, err
}

// delivered is how far the member has got with an origin's messages.
func (m *member) delivered(ctx context.Context, origin *member) (seq uint64, err error) {
	status, err := m.status(ctx)
	for _, s := range status.Streams {
		if s.Origin == origin.name {
			seq = max(seq, s.Delivered)
		}
	}
	return seq, err
}

// get returns the header of a successful reply.
func (m *member) get(ctx context.Context, path string) (http.Header, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, m.url()+path, nil)
	if err != nil {
		return nil, err
	}
	req.Close = true
	resp, err := new(http.Transport).RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s on %s: %s", path, m.name, resp.Status)
	}
	return resp.Header, nil
}

func (m *member) proc(file string) ([]byte, error) {
	return os.ReadFile(filepath.Join("/proc", strconv.Itoa(m.process.Pid), file))
}

// anonymousBytes is the resident memory that no file backs.
func (m *member) anonymousBytes() (int64, error) {
	text, err := m.proc("status")
	if err != nil {
		return 0, err
	}
	_, rest, _ := bytes.Cut(text, []byte("RssAnon:"))
	var kib int64
	if _, err := fmt.Sscan(string(rest), &kib); err != nil {
		return 0, fmt.Errorf("read the RssAnon of %s: %w", m.name, err)
	}
	return kib << 10, nil
}

func (m *member) cpuTime() (time.Duration, error) {
	const tick = 10 * time.Millisecond // USER_HZ
	text, err := m.proc("stat")
	if err != nil {
		return 0, err
	}
	// The command's name may hold spaces, so fields are counted from its end.
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if len(fields) < 13 {
		return 0, fmt.Errorf("the stat file of %s is too short", m.name)
	}
	user, userErr := strconv.Atoi(fields[11])
	system, systemErr := strconv.Atoi(fields[12])
	return time.Duration(user+system) * tick, errors.Join(userErr, systemErr)
}

// diskBytes is the length of the member's data files.
func (m *member) diskBytes() (total int64, err error) {
	err = filepath.WalkDir(m.path("data"), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	})
	return total, err
}
