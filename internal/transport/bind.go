package transport

import (
	"errors"
	"fmt"
	"net"
	"syscall"
)

// bind opens one port for TCP and UDP. The name is resolved once, so the address
// that passes the loopback check is the one that is bound.
func bind(listen string, beyondLoopback bool) (*net.TCPListener, *net.UDPConn, error) {
	addr, err := net.ResolveTCPAddr("tcp", listen)
	if err != nil {
		return nil, nil, bindError(listen, err)
	}
	if !addr.IP.IsLoopback() && !beyondLoopback {
		return nil, nil, fmt.Errorf("refusing to listen on %s, beyond loopback, with no key: "+
			"set one (urbnode keygen, then --key-file), or allow clear traffic with --insecure", listen)
	}
	tcp, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, nil, bindError(listen, err)
	}
	udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: addr.IP, Zone: addr.Zone, Port: tcp.Addr().(*net.TCPAddr).Port})
	if err != nil {
		_ = tcp.Close()
		return nil, nil, bindError(listen, err)
	}
	return tcp, udp, nil
}

func bindError(listen string, err error) error {
	var advice string
	if _, unresolved := errors.AsType[*net.DNSError](err); unresolved || errors.Is(err, syscall.EADDRNOTAVAIL) {
		advice = " (if others reach this host under that address, give a local one with --listen)"
	} else if errors.Is(err, syscall.EADDRINUSE) {
		advice = " (the port is in use: stop what holds it, or choose another)"
	}
	return fmt.Errorf("cannot listen for peers on %s: %w%s", listen, err, advice)
}
