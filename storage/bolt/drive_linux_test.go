package bolt

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// drive follows the real system calls on a database file, to know what a power
// cut would leave of it. Like Linux, it forgets the writes of a flush that fails.
type drive struct {
	mu      sync.Mutex // held while a call is answered
	path    string
	durable []byte
	dirty   map[int]bool // pages written since the last flush
	// flushing is called before each flush, and says whether that fails.
	flushing func() (fails bool)
}

// withDirty returns the file as it is if the dirty pages that arrive do.
func (d *drive) withDirty(arrives func(page int) bool) []byte {
	cached, _ := os.ReadFile(d.path)
	image := make([]byte, len(cached))
	copy(image, d.durable)
	for page := range d.dirty {
		if arrives(page) {
			copy(image[page*pageSize:], cached[page*pageSize:][:pageSize])
		}
	}
	return image
}

func anyPage(int) bool { return true }

// The structures of seccomp_unotify(2).
type (
	notification struct {
		id         uint64
		pid, flags uint32
		call       int32
		arch       uint32
		pointer    uint64
		args       [6]uint64
	}
	response struct {
		id    uint64
		value int64
		errno int32
		flags uint32
	}
)

// attach has the kernel show the drive each pwrite and fdatasync of the calling
// goroutine, whose thread ends with it. The file must be durable.
func attach(t *testing.T, path string, flushing func(*drive) bool) *drive {
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "arm64" {
		t.Skip("the arguments of pwrite are decoded for amd64 and arm64 only")
	}
	d := &drive{path: path, dirty: map[int]bool{}}
	d.flushing = func() bool { return flushing(d) }
	var err error
	d.durable, err = os.ReadFile(path)
	must(t, err)

	runtime.LockOSThread()
	must(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.SYS_PWRITE64, Jt: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	// The second flag keeps Go's own signals from making a call show twice.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		t.Skipf("this kernel cannot make a flush fail: seccomp: %v", errno)
	}
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		defer unix.Close(int(listener))
		for {
			select {
			case <-stop:
				return
			default:
				d.answer(listener)
			}
		}
	}()
	t.Cleanup(func() { close(stop); <-stopped })
	return d
}

func (d *drive) answer(listener uintptr) {
	if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}, 10); n < 1 {
		return
	}
	var n notification
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&n))); errno != 0 {
		return // a signal came first, and the call is made again
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	r := response{id: n.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
	switch path, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", n.args[0])); {
	case path != d.path:
	case n.call == unix.SYS_PWRITE64:
		for at := n.args[3]; at < n.args[3]+n.args[2]; at += pageSize {
			d.dirty[int(at/pageSize)] = true
		}
	case d.flushing():
		r = response{id: n.id, errno: -int32(unix.EIO)}
		clear(d.dirty)
	default:
		d.durable = d.withDirty(anyPage)
		clear(d.dirty)
	}
	for errno := unix.EINTR; errno == unix.EINTR; {
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&r)))
	}
}

// revert takes the dirty pages out of the cache, as btrfs does when a flush
// fails, though they may have reached the disk.
func (d *drive) revert() error {
	before := d.withDirty(func(int) bool { return false })
	d.durable = d.withDirty(anyPage)
	file, err := os.OpenFile(d.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.WriteAt(before, 0)
	return err
}
